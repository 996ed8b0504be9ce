import { storedStatistics, type Tensor } from '@shiftwork/engine';
import { type Adapter, type AdapterContext, defineAdapter, type View } from '../adapter';
import { memoryless, viewerOf } from '../parts/views';

const sources = new WeakMap<AdapterContext, Adapter>();

export const source = defineAdapter({
  name: 'source',
  description: 'The model as it is.',
  options: {},
  create: (_, context) => sourceOf(context),
});

/** Methods that correct the source's output share it, and so one pass over a batch that all get. */
function sourceOf(context: AdapterContext): Adapter {
  const adapter = sources.get(context) ?? createSource(context);
  sources.set(context, adapter);
  return adapter;
}

function createSource(context: AdapterContext): Adapter {
  const see = viewerOf(context, storedStatistics);
  let last: { inputs: Tensor; view: Promise<View> } | undefined;
  return memoryless((inputs) => {
    if (last?.inputs !== inputs) {
      last = { inputs, view: see(inputs) };
    }
    return last.view;
  });
}
