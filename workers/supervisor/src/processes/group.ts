import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** Its input closes when the supervisor dies, even by SIGKILL. */
const WATCHDOG = 'read _; kill -s KILL -- "-$1"';

/** A process that has left the group may keep the pipes open for ever. */
const PIPES_MS = 2000;

/** A child that was spawned `detached`, with all that it starts. None outlives the supervisor. */
export class ProcessGroup {
  /** Settles when the leader has ended, the others are killed, and their output has been read. */
  readonly ended: Promise<void>;
  private hasEnded = false;
  private grace?: Promise<void>;

  constructor(private readonly leader: ChildProcess) {
    this.ended = this.watch();
  }

  signal(signal: NodeJS.Signals): void {
    if (this.hasEnded || this.leader.pid === undefined) {
      return;
    }
    try {
      process.kill(-this.leader.pid, signal);
    } catch {
      // Every member has ended already.
    }
  }

  /** Asks it to end, and kills it if it has not done so in time. */
  terminate(graceSeconds: number): void {
    this.signal('SIGTERM');
    this.grace = sleep(1000 * graceSeconds, undefined, { ref: false });
    void this.grace.then(() => this.signal('SIGKILL'));
  }

  private async watch(): Promise<void> {
    const { leader } = this;
    const watchdog = leader.pid === undefined ? undefined : startWatchdog(leader.pid);
    // Without its watchdog it could outlive us.
    watchdog?.on('error', () => this.signal('SIGKILL'));
    const closed = new Promise((resolve) => leader.once('close', resolve));
    try {
      await once(leader, 'exit');
      // A wrapper script dies at SIGTERM, while the program that it started is still saving.
      await Promise.race([closed, this.grace]);
      this.signal('SIGKILL');
      await Promise.race([closed, sleep(PIPES_MS, undefined, { ref: false })]);
    } finally {
      this.hasEnded = true;
      watchdog?.kill('SIGKILL');
      leader.stdio.forEach((pipe) => pipe?.destroy());
    }
  }
}

function startWatchdog(group: number): ChildProcess {
  const parameters = ['-c', WATCHDOG, 'shiftwork-watchdog', String(group)];
  return spawn('/bin/sh', parameters, {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
    env: {},
  });
}
