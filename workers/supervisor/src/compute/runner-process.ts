import { type ChildProcess, fork } from 'node:child_process';
import {
  connectPeer,
  type Peer,
  type RunnerCalls,
  type SupervisorCalls,
  TransientError,
} from '@shiftwork/protocol';
import { scrubbedEnvironment } from '../processes/environment';
import { ProcessGroup } from '../processes/group';
import { Output } from '../processes/lines';

/** A runner serves one lease and then ends, since ONNX Runtime never gives all its memory back. */
export class RunnerProcess {
  readonly output: Output;
  /** Rejects when the process has ended, with the reason. */
  readonly died: Promise<never>;
  private readonly child: ChildProcess;
  private readonly group: ProcessGroup;
  private readonly loaded: Promise<unknown>;

  constructor(path: string, parameters: string[]) {
    this.child = fork(path, parameters, {
      env: scrubbedEnvironment(),
      execArgv: [],
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      serialization: 'advanced',
      detached: true,
    });
    this.output = new Output(this.child);
    this.group = new ProcessGroup(this.child);
    this.died = this.group.ended.then(() => Promise.reject(this.causeOfDeath()));
    this.died.catch(() => {});
    this.loaded = new Promise((resolve) => this.child.once('message', resolve));
  }

  get isAlive(): boolean {
    return this.child.connected;
  }

  /** A call that the runner has not answered when it dies fails with the reason. */
  async connect(calls: SupervisorCalls): Promise<Peer<RunnerCalls, SupervisorCalls>> {
    await Promise.race([this.loaded, this.died]);
    const peer = connectPeer<RunnerCalls, SupervisorCalls>(
      {
        send: (message) => this.child.send(message, () => {}),
        listen: (receive) => this.child.on('message', receive),
      },
      calls,
    );
    this.died.catch((error: Error) => peer.$close(error));
    return peer;
  }

  async kill(): Promise<void> {
    this.group.signal('SIGKILL');
    await this.died.catch(() => {});
  }

  /** A signal may come from the machine, such as its killer of memory hogs, so it merits a retry. */
  private causeOfDeath(): Error {
    const message = this.output.describeEnd('The runner', this.child);
    return this.child.signalCode ? new TransientError(message) : new Error(message);
  }
}
