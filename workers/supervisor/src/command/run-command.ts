import { type ChildProcess, spawn } from 'node:child_process';
import {
  codeOf,
  type CommandSpec,
  InputError,
  mapValues,
  type Outcome,
  TransientError,
} from '@shiftwork/protocol';
import { whenAborted, type Work } from '../leases/work';
import { scrubbedEnvironment } from '../processes/environment';
import { ProcessGroup } from '../processes/group';
import { Output } from '../processes/lines';
import { restoreCheckpoint, saveCheckpoint } from './checkpoint';
import { MetricsFile } from './metrics-file';
import { collectOutputs, prepareWorkspace, type Workspace } from './workspace';

const UNSTARTABLE: Record<string, string> = {
  ENOENT: "was not found. Install it on the worker's PATH, or give its whole path.",
  EACCES: 'is not executable. Name its interpreter first, as in [python, train.py].',
};

/** Runs a user's own program. Its exit status alone decides the outcome. */
export async function runCommand(work: Work): Promise<Outcome> {
  const spec = work.assignment.spec as CommandSpec;
  const workspace = await prepareWorkspace(work, spec);
  await restoreCheckpoint(work, workspace.checkpoint);
  const interrupted = AbortSignal.any([work.stopping, work.yielding]);
  interrupted.throwIfAborted();

  const metrics = new MetricsFile(workspace.metrics, work.reporter);
  const child = start(work, spec, workspace);
  const output = new Output(child);
  output.onLine = (stream, line) => work.reporter.log(stream, line);
  const group = new ProcessGroup(child);
  whenAborted(interrupted, () => group.terminate(work.settings.graceSeconds));
  await group.ended.catch((error) => explainStart(child, error)).finally(() => metrics.close());

  // A program that was asked to stop may well exit with 0, its work half done.
  if (child.exitCode === 0 && !interrupted.aborted) {
    const outputs = await collectOutputs(work, workspace.outputs);
    return { status: 'succeeded', summary: metrics.summary(), outputs };
  }
  const wasInterrupted = interrupted.aborted;
  await saveCheckpoint(work, workspace.checkpoint);
  const error = { code: 'exit', message: output.describeEnd('The command', child) } as const;
  return wasInterrupted ? { status: 'stopped' } : { status: 'failed', error };
}

function start({ assignment }: Work, { params, seed }: CommandSpec, workspace: Workspace) {
  const [program = '', ...leading] = params.command;
  const flags = Object.entries(params.args).map(([name, value]) => `--${name}=${value}`);
  const env = {
    ...scrubbedEnvironment(),
    PYTHONUNBUFFERED: '1',
    OMP_NUM_THREADS: String(assignment.booking.threads),
    ...mapValues(params.env, (value) => String(value)),
    CUDA_VISIBLE_DEVICES: assignment.booking.gpus.map(({ index }) => index).join(),
    SHIFTWORK_JOB: assignment.job,
    SHIFTWORK_ATTEMPT: String(assignment.attempt),
    SHIFTWORK_SEED: String(seed),
    SHIFTWORK_INPUTS: workspace.inputs,
    SHIFTWORK_OUTPUTS: workspace.outputs,
    SHIFTWORK_CHECKPOINT: workspace.checkpoint,
    SHIFTWORK_METRICS: workspace.metrics,
  };
  return spawn(program, [...leading, ...flags], {
    env,
    cwd: workspace.code,
    stdio: ['ignore', 'pipe', 'pipe'],
    detached: true,
  });
}

function explainStart({ spawnfile }: ChildProcess, error: unknown): never {
  const fault = UNSTARTABLE[codeOf(error) ?? ''];
  if (fault) {
    throw new InputError(`The program "${spawnfile}" ${fault}`);
  }
  throw new TransientError(`The program "${spawnfile}" could not start (${codeOf(error)}).`);
}
