import type { Cell, Job } from '@shiftwork/protocol';

export const MISSING = '–';

const AGO = new Intl.RelativeTimeFormat('en', { style: 'narrow' });

export function formatNumber(value: number): string {
  if (Number.isInteger(value) && Math.abs(value) < 1e9) {
    return String(value);
  }
  const size = Math.abs(value);
  if (size < 1e-3 || size >= 1e6) {
    return value.toExponential(2);
  }
  return size < 1 && size >= 0.01 ? value.toFixed(4) : value.toPrecision(size < 1e4 ? 4 : 6);
}

export function formatCell(cell: Cell | undefined): string {
  return typeof cell === 'number' ? formatNumber(cell) : String(cell ?? MISSING);
}

export function formatSeconds(seconds: number): string {
  if (seconds < 10) {
    return `${Math.max(seconds, 0).toFixed(1)}s`;
  }
  const whole = Math.round(seconds);
  if (whole < 60) {
    return `${whole}s`;
  }
  const minutes = Math.floor(whole / 60);
  return minutes < 60
    ? `${minutes}m ${whole % 60}s`
    : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

export function formatDuration({ startedAt, finishedAt }: Pick<Job, 'startedAt' | 'finishedAt'>) {
  const end = finishedAt ? Date.parse(finishedAt) : Date.now();
  return startedAt ? formatSeconds((end - Date.parse(startedAt)) / 1000) : MISSING;
}

export function formatAge(time: string): string {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) {
    return 'just now';
  }
  if (minutes < 60) {
    return AGO.format(-minutes, 'minute');
  }
  const hours = Math.floor(minutes / 60);
  return hours < 48 ? AGO.format(-hours, 'hour') : AGO.format(-Math.floor(hours / 24), 'day');
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${units[power]}`;
}

export function shortId(id: string): string {
  return id.slice(0, 8);
}

export function nameOf({ name, kind }: Job): string {
  return name ?? kind;
}
