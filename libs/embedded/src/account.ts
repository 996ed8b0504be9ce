import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { chown, readFile } from 'node:fs/promises';
import { join } from 'node:path';

const NOBODY = 65534;

/** PostgreSQL refuses to run as root, so for root it runs as "nobody". */
const isRoot = process.getuid?.() === 0;

/** Runs PostgreSQL's programs on one folder, under an account that they accept. */
export class Account {
  readonly logPath: string;

  constructor(
    private readonly binaries: string,
    readonly folder: string,
  ) {
    this.logPath = join(folder, 'postgres.log');
  }

  async own(name = ''): Promise<void> {
    if (isRoot) {
      await chown(join(this.folder, name), NOBODY, NOBODY);
    }
  }

  /** Going through an inherited descriptor works even below a folder that only root can enter. */
  pathTo(name: string): string {
    return join(isRoot && process.platform === 'linux' ? '/proc/self/fd/3' : this.folder, name);
  }

  async failure(action: string): Promise<Error> {
    const lastLines = (await readFile(this.logPath, 'utf8')).trim().split('\n').slice(-5);
    return new Error(
      `PostgreSQL could not ${action}. ${this.logPath} ends:\n${lastLines.join('\n')}`,
    );
  }

  spawn(program: string, parameters: string[]): ChildProcess {
    const log = openSync(this.logPath, 'a', 0o600);
    const folder = openSync(this.folder, 'r');
    try {
      return spawn(join(this.binaries, program), parameters, {
        cwd: '/',
        env: { LC_ALL: 'C', TZ: 'UTC', PATH: '/usr/bin:/bin' },
        stdio: ['ignore', log, log, folder],
        // In its own group, Ctrl-C cannot stop it before the processes that still need it.
        detached: true,
        ...(isRoot && { uid: NOBODY, gid: NOBODY }),
      });
    } finally {
      closeSync(log);
      closeSync(folder);
    }
  }
}
