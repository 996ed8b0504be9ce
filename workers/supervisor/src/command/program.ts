import { type ChildProcess, spawn } from 'node:child_process';
import { codeOf, InputError, TransientError } from '@shiftwork/protocol';
import { whenAborted, type Work } from '../leases/work';
import { ProcessGroup } from '../processes/group';
import { Output } from '../processes/lines';
import type { Variables } from './environments';

const UNSTARTABLE: Record<string, string> = {
  ENOENT: "was not found. Install it on the worker's PATH, or give its whole path.",
  EACCES: 'is not executable. Name its interpreter first, as in [python, train.py].',
  E2BIG: 'was given more than the system allows. Pass large values as inputs.',
};

export interface Ending {
  status: 'succeeded' | 'failed' | 'stopped';
  description: string;
  /** The time of its end, if a signal brought that about. */
  killedAt?: number;
}

/** Runs a program until it and all that it started are gone. */
export async function runProgram(
  work: Work,
  [program = '', ...parameters]: string[],
  options: { env: Variables; cwd: string },
): Promise<Ending> {
  const interrupted = AbortSignal.any([work.stopping, work.yielding]);
  interrupted.throwIfAborted();
  let child: ChildProcess;
  let output: Output;
  let killedAt: number | undefined;
  try {
    child = spawn(program, parameters, {
      ...options,
      // The last pipe is unused. It shows when even those that redirect their output have ended.
      stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
      detached: true,
    });
    child.once('exit', (_, signal) => (killedAt = signal ? Date.now() : undefined));
    output = new Output(child);
    output.onLine = (stream, line) => work.reporter.log(stream, line);
    const group = new ProcessGroup(child);
    whenAborted(interrupted, () => group.terminate(work.settings.graceSeconds));
    await group.ended;
  } catch (error) {
    throw explainStart(program, error);
  }
  const ownStatus = child.exitCode === 0 ? 'succeeded' : 'failed';
  return {
    // A program that was asked to stop may well exit with 0, its work half done.
    status: interrupted.aborted ? 'stopped' : ownStatus,
    description: output.describeEnd('The command', child),
    killedAt,
  };
}

function explainStart(program: string, error: unknown): Error {
  const fault = UNSTARTABLE[codeOf(error) ?? ''];
  return fault
    ? new InputError(`The program "${program}" ${fault}`)
    : new TransientError(`The program "${program}" could not start (${codeOf(error)}).`);
}
