import type { CommandSpec, Outcome } from '@shiftwork/protocol';
import type { Work } from '../leases/work';
import { serveTracking } from '../mlflow/server';
import { Tracker, type TrackerState } from '../mlflow/tracker';
import { commandLineOf } from './arguments';
import { Checkpoints } from './checkpoint';
import { Curves, type LastPoint } from './curves';
import { MetricsFile } from './metrics-file';
import { type Ending, runProgram } from './program';
import { variablesOf } from './variables';
import { collectOutputs, prepareWorkspace, type Workspace } from './workspace';

/** What a command has reported, and a resumed one will not report again. */
interface Reported {
  last: Record<string, LastPoint>;
  tracker: TrackerState;
}

/** Runs a user's own program. Its exit status alone decides the outcome. */
export async function runCommand(work: Work): Promise<Outcome> {
  const workspace = await prepareWorkspace(work, work.assignment.spec as CommandSpec);
  const checkpoints = new Checkpoints<Reported>(work);
  const restored = await checkpoints.restore();
  const curves = new Curves(work.reporter, restored?.last);
  const tracker = new Tracker(work, curves, restored?.tracker);
  const reported = () => gatherReported(work, curves, tracker);

  const ended = new AbortController();
  const saving = checkpoints.keepSaving(reported, ended.signal);
  const ending = await runTracked(work, workspace, curves, tracker).finally(() => {
    ended.abort();
    return saving;
  });

  if (ending.status === 'succeeded') {
    const logged = await tracker.artifacts.asOutputs();
    const outputs = { ...logged, ...(await collectOutputs(work, workspace.outputs)) };
    return { status: 'succeeded', summary: curves.summary(), outputs };
  }
  await checkpoints.saveLast(await reported(), ending.killedAt);
  const error = { code: 'exit', message: ending.description } as const;
  return ending.status === 'stopped' ? { status: 'stopped' } : { status: 'failed', error };
}

/** A checkpoint only names the logged artifacts. As outputs, they are kept from the collector. */
async function gatherReported(work: Work, curves: Curves, tracker: Tracker): Promise<Reported> {
  const reported = { last: Object.fromEntries(curves.last), tracker: tracker.state() };
  work.reporter.update({ outputs: await tracker.artifacts.asOutputs() });
  return reported;
}

/** Runs the program with both of its ways to report open. */
async function runTracked(
  work: Work,
  workspace: Workspace,
  curves: Curves,
  tracker: Tracker,
): Promise<Ending> {
  const { params } = work.assignment.spec as CommandSpec;
  const server = await serveTracking(tracker);
  const metrics = new MetricsFile(workspace.metrics, curves, work.reporter);
  try {
    const env = await variablesOf(work, workspace, server.variables);
    const commandLine = await commandLineOf(params, env, work.folder);
    return await runProgram(work, commandLine, { env, cwd: workspace.code });
  } finally {
    metrics.close();
    server.close();
  }
}
