import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { uploadInputs } from '@shiftwork/client';
import { readDocument, setPath } from '@shiftwork/spec';
import { range } from '@shiftwork/util';
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { childrenOf, linesOf } from './support/jobs';
import { ROOT } from './support/processes';
import { PATH_WITH_PYTHON, PYTHON } from './support/python';
import { Stack } from './support/stack';

const SAVED = /^The checkpoint.* was saved/;
const WORKER = ['--slots', '1', '--pool', 'spot'];

let stack: Stack;

/** Each wait includes the import of PyTorch, and each look costs the server a query. */
const until = (check) => vi.waitUntil(check, { timeout: 300_000, interval: 250 });

describe.skipIf(!PYTHON)('a script with no line for Shiftwork', { timeout: 600_000 }, () => {
  beforeAll(async () => {
    const times = { SHIFTWORK_LEASE_SECONDS: '20', SHIFTWORK_CHECKPOINT_SECONDS: '0.5' };
    stack = await Stack.embedded(1, { PATH: PATH_WITH_PYTHON, ...times });
  });
  afterEach(() => stack.removeWorkers());
  afterAll(() => stack?.stop());

  /** Its trials never end by themselves, so that nothing depends on how fast they are. */
  async function submitEndless(name, epochs, trials) {
    const folder = join(ROOT, 'examples/scripts', name);
    const changes = {
      [`params.job.params.args.${epochs}`]: 10_000,
      'params.job.resources.pool': 'spot',
      'params.parallel': 1,
      'params.trials': trials,
    };
    const spec = Object.entries(changes).reduce(
      (changed, [path, value]) => setPath(changed, path, value),
      readDocument(readFileSync(join(folder, 'sweep.yaml'), 'utf8')),
    );
    return stack.client.submit(await uploadInputs(stack.client, spec, folder));
  }

  const trialOf = (sweep, index) => until(async () => (await childrenOf(stack, sweep.id))[index]);

  /** Fails at once if the job does, which says more than a timeout. */
  function untilRunning({ id }, check) {
    return until(async () => {
      const { status, error } = await stack.client.job(id);
      expect(status === 'failed' && error.message).toBe(false);
      return check();
    });
  }

  /** Kills the worker of a sweep's first trial, and cancels that trial once it has gone on. */
  async function resumeFirstTrial(sweep) {
    const doomed = await stack.addWorker('doomed', WORKER);
    const trial = await trialOf(sweep, 0);
    const key = [sweep.spec.params.objective.metric];
    const points = async () => (await stack.client.metrics(trial.id, { key })).items;
    const saves = async () => (await linesOf(stack, trial.id)).filter((line) => SAVED.test(line));

    await untilRunning(trial, async () => (await points()).length >= 2);
    // The next may have been begun before those points.
    const wanted = (await saves()).length + 2;
    await untilRunning(trial, async () => (await saves()).length >= wanted);
    await doomed.stop('SIGKILL');
    await stack.addWorker('next', WORKER);
    await untilRunning(trial, async () => (await points()).some(({ attempt }) => attempt > 1));
    await stack.client.cancel(trial.id);

    const curve = await points();
    // It went on from its checkpoint. Starting over would have replaced every point.
    expect(curve[0].attempt).toBe(1);
    return curve.map(({ step }) => step);
  }

  it('in plain PyTorch resumes after a killed worker, and has a poor trial stopped', async () => {
    const sweep = await submitEndless('pytorch', 'epochs', 2);
    const steps = await resumeFirstTrial(sweep);
    expect(steps).toEqual(range(steps.length));
    const poor = await stack.client.wait((await trialOf(sweep, 1)).id);
    expect(poor.status).toBe('pruned');
  });

  // An epoch has 188 batches. Lightning numbers them from 0.
  it.each([
    ['lightning', 'trainer.max_epochs', 187],
    ['trainer', 'num_train_epochs', 188],
  ])('in %s resumes after a killed worker, with each epoch once', async (name, epochs, first) => {
    const steps = await resumeFirstTrial(await submitEndless(name, epochs, 1));
    expect(steps).toEqual(range(steps.length).map((epoch) => first + 188 * epoch));
  });
});
