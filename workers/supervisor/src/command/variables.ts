import { type CommandSpec, mapValues } from '@shiftwork/protocol';
import type { Work } from '../leases/work';
import { scrubbedEnvironment } from '../processes/environment';
import { activate, type Variables } from './environments';
import type { Workspace } from './workspace';

/** All that a command sees of its environment. What comes later in this function wins. */
export async function variablesOf(
  { assignment, settings }: Work,
  workspace: Workspace,
  tracking: Variables,
): Promise<Variables> {
  const { params, seed } = assignment.spec as CommandSpec;
  const worker = {
    ...scrubbedEnvironment(),
    PYTHONUNBUFFERED: '1',
    OMP_NUM_THREADS: String(assignment.booking.threads),
    ...passedOn(settings.passEnv),
  };
  const given: Variables = {
    ...(await activate(params.environment, worker)),
    ...mapValues(params.env, (value) => String(value)),
  };
  return {
    // A script that is pointed at another MLflow server is left to it.
    ...(given.MLFLOW_TRACKING_URI === undefined && tracking),
    ...given,
    ...sparingLoopback(given),
    CUDA_VISIBLE_DEVICES: assignment.booking.gpus.map(({ index }) => index).join(),
    SHIFTWORK_JOB: assignment.job,
    SHIFTWORK_ATTEMPT: String(assignment.attempt),
    SHIFTWORK_SEED: String(seed),
    SHIFTWORK_INPUTS: workspace.inputs,
    SHIFTWORK_OUTPUTS: workspace.outputs,
    SHIFTWORK_CHECKPOINT: workspace.checkpoint,
    SHIFTWORK_METRICS: workspace.metrics,
  };
}

/** A pattern may end in a star. Shiftwork's own settings hold credentials, so none matches them. */
function passedOn(patterns: string[]): Variables {
  const matches = (name: string) => (pattern: string) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern;
  const isPassed = (name: string) => !name.startsWith('SHIFTWORK_') && patterns.some(matches(name));
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => isPassed(name)));
}

/**
 * A proxy could not reach the attempt's MLflow server, and must not be sent its token. Where there
 * is none, this saves the client from looking for one at every call.
 */
function sparingLoopback(given: Variables): Variables {
  return { no_proxy: [given.no_proxy ?? given.NO_PROXY ?? [], '127.0.0.1'].flat().join() };
}
