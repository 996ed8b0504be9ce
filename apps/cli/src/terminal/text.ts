import { stripVTControlCharacters, styleText } from 'node:util';

/** Users' text must not be able to steer the terminal. */
export function printable(text: string): string {
  return stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]/gu, '');
}

export function paint(style: Parameters<typeof styleText>[0], text: string): string {
  const hasColours = process.stdout.isTTY && process.stdout.hasColors();
  return hasColours ? styleText(style, text) : text;
}

const BAR_WIDTH = 24;

export function drawBar(share: number): string {
  const filled = Math.round(BAR_WIDTH * Math.min(share || 0, 1));
  return '█'.repeat(filled).padEnd(BAR_WIDTH, '░');
}

export function formatNumber(value: number): string {
  if (Number.isInteger(value)) {
    return String(value);
  }
  return Math.abs(value) < 1e-3 ? value.toExponential(2) : value.toFixed(4);
}

export function formatDuration(seconds: number): string {
  if (seconds < 100) {
    return `${seconds.toFixed(seconds < 10 ? 1 : 0)} s`;
  }
  if (seconds < 6000) {
    return `${Math.round(seconds / 60)} min`;
  }
  const hours = seconds / 3600;
  return hours < 48 ? `${hours.toFixed(1)} h` : `${Math.round(hours / 24)} d`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}
