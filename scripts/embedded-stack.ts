import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url));

export interface EmbeddedStack {
  url: string;
  token: string;
  /** Starts another command in the stack's home. It is stopped with the stack. */
  start: (...parameters: string[]) => ChildProcess;
}

/** Runs the last build in a new home, with no worker. */
export async function withEmbeddedStack<Result>(use: (stack: EmbeddedStack) => Promise<Result>) {
  const home = mkdtempSync(join(tmpdir(), 'shiftwork-'));
  // A developer's own server and plugins must stay out of it.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SHIFTWORK_'));
  const env = { ...Object.fromEntries(inherited), SHIFTWORK_HOME: home };
  const stops: (() => Promise<unknown>)[] = [];
  const start = (...parameters: string[]) => {
    const child = spawn(process.execPath, [CLI, ...parameters], {
      env,
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const ended = once(child, 'exit');
    stops.unshift(() => {
      child.kill();
      return ended;
    });
    return child;
  };
  try {
    const server = start('up', '--json', '--port', '0', '--slots', '0');
    for await (const line of createInterface({ input: server.stdout })) {
      return await use({ ...(JSON.parse(line) as { url: string; token: string }), start });
    }
    throw new Error('The embedded stack did not start.');
  } finally {
    for (const stop of stops) {
      await stop();
    }
    rmSync(home, { recursive: true });
  }
}
