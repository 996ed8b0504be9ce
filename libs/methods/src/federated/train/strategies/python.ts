import { numberOf, scalar } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { type Classifier, explainingMethod } from '@shiftwork/ml';
import { PythonMethod } from '@shiftwork/ml/python';
import type { PythonChoice } from '@shiftwork/spec';
import { entry } from '@shiftwork/util';
import type { Strategy } from './strategy';

/** A class in the job's code, which is called with the global weights and a round's updates. */
export function pythonStrategy(
  job: Context,
  chosen: PythonChoice,
  classifier: Classifier,
): Strategy {
  const { device } = job;
  const method = new PythonMethod(job, classifier, chosen);
  return {
    async advance(server, incoming) {
      const updates: object[] = [];
      for (const { client, rows, steps, weights } of await incoming.all()) {
        updates.push({ client, rows, steps, weights: await device.read(weights) });
      }
      const { weights, moments } = await device.read(server);
      const { python: before } = moments;
      const calls = before ? numberOf(entry(before, 'calls')) : 0;
      return explainingMethod(chosen.as, async () => {
        await (before ? method.resume(entry(before, 'saved')) : method.construct());
        const next = await method.aggregate({ weights, updates }, job.random('python', calls));
        const python = { saved: await method.save(), calls: scalar(calls + 1) };
        return { weights: device.upload(next), moments: { python } };
      });
    },
  };
}
