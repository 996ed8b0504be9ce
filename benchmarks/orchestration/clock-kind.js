// A kind that only reads the clock. It reaches a runner the way every built-in kind does.
import { defineKind, implement, z } from 'shiftwork/kit';

const kind = defineKind({
  name: 'benchmark.clock',
  description: 'Tell the time of its first instruction.',
  execution: 'compute',
  inputs: z.strictObject({}),
  params: z.strictObject({}),
  outputs: {},
});

export default implement(kind, { tasks: [], run: async () => ({ time: Date.now() }) });
