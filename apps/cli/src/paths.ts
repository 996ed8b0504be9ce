import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** A file of the installed package. All built code lies directly in its `dist`. */
export function packaged(path: string): string {
  return fileURLToPath(new URL(`../${path}`, import.meta.url));
}

/** A file of the embedded stack's data folder. */
export function inHome(...path: string[]): string {
  return resolve(process.env.SHIFTWORK_HOME || join(homedir(), '.shiftwork'), ...path);
}
