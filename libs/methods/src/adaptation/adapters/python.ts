import type { Tensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { explainingMethod } from '@shiftwork/ml';
import { PythonMethod, requireResult } from '@shiftwork/ml/python';
import type { PythonChoice } from '@shiftwork/spec';
import { at } from '@shiftwork/util';
import type { Adapter, AdapterContext } from '../parts/adapter';

/** Between two steps in one runner, the state stays in Python. */
type State = { at: 'start' } | { at: 'python' } | { at: 'saved'; saved: Tensor };

/** A class in the job's code, which is called with each batch and gives its logits. */
export function pythonAdapter(
  job: Context,
  chosen: PythonChoice,
  { classifier, device, reference }: AdapterContext,
): Adapter<State> {
  const method = new PythonMethod(job, classifier, chosen);
  let fitted: Tensor | undefined;

  /** Each visit or client may start afresh, but fitting once is enough. */
  async function startAfresh(): Promise<void> {
    if (fitted) {
      return method.resume(fitted);
    }
    await method.construct();
    if (await method.fit({ reference: reference?.data }, reference?.batchSize ?? 1)) {
      fitted = await method.save();
    }
  }

  return {
    start: () => ({ at: 'start' }),
    step: (state, { inputs }, random) =>
      explainingMethod(chosen.as, async () => {
        if (state.at !== 'python') {
          await (state.at === 'start' ? startAfresh() : method.resume(state.saved));
        }
        const result = await method.call([await device.read(inputs)], random);
        const shape = [at(inputs.shape, 0), classifier.classCount];
        const logits = requireResult(result, shape, 'logits');
        return { state: { at: 'python' } as const, output: { logits, features: logits } };
      }),
    plainState: async () => ({
      at: 'saved',
      saved: await explainingMethod(chosen.as, () => method.save()),
    }),
  };
}
