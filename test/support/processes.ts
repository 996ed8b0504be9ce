import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isAlive } from '@shiftwork/embedded';
import { until } from './waiting';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export type Settings = Record<string, string | undefined>;

/** A child process whose output is kept. */
export class Process {
  stdout = '';
  stderr = '';
  readonly child: ChildProcess;
  readonly ended: Promise<number | null>;

  constructor(program: string, parameters: string[], settings: Settings = {}, cwd = ROOT) {
    // A developer's own server and credentials must never be reached from a test.
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(SHIFTWORK|AWS)_/.test(name),
    );
    const env = {
      ...Object.fromEntries(inherited),
      AWS_EC2_METADATA_DISABLED: 'true',
      ...settings,
    };
    this.child = spawn(program, parameters, { env, cwd, stdio: ['ignore', 'pipe', 'pipe'] });
    this.child.stdout.on('data', (bytes) => (this.stdout += bytes));
    this.child.stderr.on('data', (bytes) => (this.stderr += bytes));
    this.ended = once(this.child, 'close').then(() => this.child.exitCode);
  }

  async untilPrinted(pattern: RegExp): Promise<RegExpExecArray> {
    return until(() => {
      const match = pattern.exec(this.stdout + this.stderr);
      if (!match && this.child.exitCode !== null) {
        throw new Error(`It ended before it printed ${pattern}:\n${this.stdout}${this.stderr}`);
      }
      return match;
    });
  }

  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    this.child.kill(signal);
    await this.ended;
  }
}

/** Starts the built CLI. */
export function startCli(parameters: string[], settings: Settings, cwd?: string): Process {
  return new Process(process.execPath, [`${ROOT}dist/cli.js`, ...parameters], settings, cwd);
}

export async function runCli(parameters: string[], settings: Settings, cwd?: string) {
  const cli = startCli(parameters, settings, cwd);
  const status = await cli.ended;
  return { status, stdout: cli.stdout, stderr: cli.stderr };
}

/** The living processes that descend from one. It needs Linux's /proc. */
export function descendantsOf(pid: number): number[] {
  const parents = readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((name) => ({ pid: Number(name), parent: parentOf(name) }));
  const collect = (parent: number): number[] =>
    parents.filter((one) => one.parent === parent).flatMap((one) => [one.pid, ...collect(one.pid)]);
  return collect(pid).filter(isAlive);
}

function parentOf(pid: string): number | undefined {
  try {
    return Number(/\) \S (\d+)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1]);
  } catch {
    return undefined;
  }
}
