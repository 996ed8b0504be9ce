import { type ChildProcess, fork } from 'node:child_process';
import {
  connectPeer,
  type Peer,
  RESET,
  type RunnerCalls,
  type RunnerReady,
  type SupervisorCalls,
} from '@shiftwork/protocol';
import { TransientError } from '@shiftwork/util';
import { scrubbedEnvironment } from '../processes/environment';
import { ProcessGroup } from '../processes/group';
import { Output } from '../processes/lines';
import type { Watchdog } from '../processes/watchdog';

/** Node's own default. */
const LEAST_POOL = 4;

/** A runner, which serves one lease at a time. */
export class RunnerProcess {
  readonly output: Output;
  /** Rejects when the process has ended, with the reason. */
  readonly died: Promise<never>;
  readonly group: ProcessGroup;
  private readonly child: ChildProcess;
  private ready: Promise<RunnerReady>;
  private peer?: Peer<RunnerCalls, SupervisorCalls>;

  /** It starts before its job is known, so libuv's pool, which decodes images, suits all `slots`. */
  constructor(path: string, parameters: string[], slots: number, watchdog: Watchdog) {
    this.group = new ProcessGroup(watchdog, () =>
      fork(path, parameters, {
        env: {
          ...scrubbedEnvironment(),
          UV_THREADPOOL_SIZE: String(Math.max(LEAST_POOL, slots)),
          // In huge pages, a large model's memory takes far fewer faults when it is first written.
          GLIBC_TUNABLES: 'glibc.malloc.hugetlb=1',
        },
        execArgv: ['--expose-gc'],
        stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
        serialization: 'advanced',
        detached: true,
      }),
    );
    this.child = this.group.leader;
    this.output = new Output(this.child);
    this.died = this.group.ended.then(() => Promise.reject(this.causeOfDeath()));
    this.died.catch((error: Error) => this.peer?.$close(error));
    this.ready = this.untilReady();
    this.ready.catch(() => {});
  }

  get isAlive(): boolean {
    return this.child.connected;
  }

  /** A call that the runner has not answered when it dies fails with the reason. */
  async connect(calls: SupervisorCalls): Promise<Peer<RunnerCalls, SupervisorCalls>> {
    // It may have died since it said so.
    await Promise.race([this.died, this.ready]);
    const peer = connectPeer<RunnerCalls, SupervisorCalls>(
      {
        send: (message) => this.peer === peer && this.child.send(message, () => {}),
        listen: (receive) => this.child.on('message', receive),
      },
      calls,
    );
    this.peer = peer;
    return peer;
  }

  /** Cuts it off from its lease, and gives the memory that it takes once it has forgotten that. */
  async reset(): Promise<number> {
    this.peer = undefined;
    this.child.removeAllListeners('message');
    this.output.forget();
    this.ready = this.untilReady();
    this.child.send(RESET, () => {});
    return (await this.ready).residentBytes;
  }

  async kill(): Promise<void> {
    this.group.kill();
    await this.died.catch(() => {});
  }

  private untilReady(): Promise<RunnerReady> {
    const said = new Promise<RunnerReady>((resolve) => {
      const listener = (message: Partial<RunnerReady>) => {
        if (message.residentBytes !== undefined) {
          this.child.off('message', listener);
          resolve(message as RunnerReady);
        }
      };
      this.child.on('message', listener);
    });
    return Promise.race([said, this.died]);
  }

  /** A signal may come from the machine, such as its killer of memory hogs, so it merits a retry. */
  private causeOfDeath(): Error {
    const message = this.output.describeEnd('The runner', this.child);
    return this.child.signalCode ? new TransientError(message) : new Error(message);
  }
}
