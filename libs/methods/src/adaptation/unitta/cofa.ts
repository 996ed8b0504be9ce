import {
  blend,
  concat,
  type Device,
  greater,
  slice,
  type Tensor,
  type Value,
  where,
} from '@shiftwork/engine';
import { z } from 'zod';
import { defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { asColumn, confidenceOf } from '../parts/rows';
import { requireHead } from '../parts/views';
import { around, type Hosts } from '../parts/wrapping';

/** The last row's logits, unless no row has come yet. */
export type Carried = [Tensor] | [];

export const filter = z
  .boolean()
  .default(true)
  .describe('Keep the more confident of its two predictions. False always keeps the later.');

/** Correlated feature adaptation, from the UniTTA paper. */
export const cofa = (hosts: Hosts) =>
  defineAdapter({
    name: 'cofa',
    description:
      "Averages each row's features with the previous row's, for classes that come in runs.",
    options: { host: hosts.option('source'), filter },
    create(options, context) {
      requireHead(context.classifier);
      const host = hosts.create(options.host, context);
      const correlate = correlating(context.device, options.filter);
      return around(host, { carried: [] as Carried }, async (state, batch) => {
        const step = await host.step(state.host, batch);
        const { logits, carried } = await correlate([step.logits, state.carried]);
        return { ...step, logits, state: { host: step.state, carried } };
      });
    },
  });

/** The last layer is linear, so the mean of two rows' features gives the mean of their logits. */
export function correlating(device: Device, isFiltered: boolean) {
  return compileOn<[Tensor, Carried]>(device)(([logits, [last]]) => {
    const rows = logits.dimension(0);
    const previous = slice(concat([last ?? slice(logits, 0, 0, 1), logits]), 0, 0, rows);
    const averaged = blend(logits, previous, 0.5);
    const carried: [Value] = [slice(logits, 0, rows - 1, rows)];
    return { logits: isFiltered ? moreConfident(logits, averaged) : averaged, carried };
  });
}

/** Row by row. A tie keeps the first. */
export function moreConfident(first: Value, second: Value): Value {
  return where(asColumn(greater(confidenceOf(second), confidenceOf(first))), second, first);
}
