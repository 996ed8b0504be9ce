import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';

// These read Linux's /proc.

const POLL_MS = 200;

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    // The process has ended.
    return '';
  }
}

/** What a process has resident now (VmRSS), or the most that it has had (VmHWM). */
export function mebibytesOf(pid: number | string | undefined, field: 'VmRSS' | 'VmHWM'): number {
  const [, kibibytes = 0] = new RegExp(`${field}:\\s+(\\d+)`).exec(readProc(`${pid}/status`)) ?? [];
  return Math.round(Number(kibibytes) / 1024);
}

/** Watches the children of a process, until the function that gives their highest peak is called. */
export function peakOfChildren({ pid }: ChildProcess): () => number {
  let peak = 0;
  const timer = setInterval(() => {
    const children = readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
    peak = Math.max(peak, ...children.map((child) => mebibytesOf(child, 'VmHWM')));
  }, POLL_MS).unref();
  return () => {
    clearInterval(timer);
    return peak;
  };
}
