import {
  add,
  argMax,
  div,
  largest,
  log,
  matMul,
  mul,
  neg,
  softmax,
  sub,
  sum,
  type Traced,
  transpose,
  type Value,
} from '@shiftwork/engine';
import type { Seen } from './monitor';

/** Keeps a logarithm finite, as in DPM's code. */
const FLOOR = 1e-6;

export interface Matching {
  patchWeight: number;
  temperature: number;
}

export interface Yardstick {
  /** [references, classes] */
  references: Value;
  /** Multiplies the distances from them. */
  stretch: Value;
}

/** T-QPM's four scores. Without captions there are two. */
export interface Evidence {
  /** S_id: how well the image fits its best class text. */
  imageFit: Value;
  /** S_vis: minus the distance of its class probabilities from the nearest reference. */
  imagePattern: Value;
  /** S_ct and S_cv: the same two of the caption. */
  captionFit?: Value;
  captionPattern?: Value;
}

function logitsOf({ matches, patches }: Traced<Seen>, { patchWeight }: Matching): Value {
  return patches ? add(matches, mul(patchWeight, patches)) : matches;
}

export function predictedClasses(seen: Traced<Seen>, matching: Matching): Value {
  return argMax(logitsOf(seen, matching));
}

export function classProbabilities(seen: Traced<Seen>, matching: Matching): Value {
  return softmax(div(logitsOf(seen, matching), matching.temperature));
}

/** Minus the least KL divergence of each row from any of the references. */
function likeness(probabilities: Value, { references, stretch }: Yardstick): Value {
  const own = add(probabilities, FLOOR);
  const crossed = matMul(own, transpose(log(add(references, FLOOR))));
  const distance = sub(sum(mul(own, log(own)), { axes: [1] }), largest(crossed, { axes: [1] }));
  return neg(mul(stretch, distance));
}

export function evidenceOf(seen: Traced<Seen>, yardstick: Yardstick, matching: Matching): Evidence {
  const { temperature } = matching;
  const { captions } = seen;
  return {
    imageFit: div(largest(logitsOf(seen, matching), { axes: [1] }), temperature),
    imagePattern: likeness(classProbabilities(seen, matching), yardstick),
    ...(captions && {
      captionFit: largest(captions, { axes: [1] }),
      captionPattern: likeness(softmax(div(captions, temperature)), yardstick),
    }),
  };
}
