import {
  abs,
  add,
  cast,
  div,
  item,
  mean,
  mul,
  sigmoid,
  softplus,
  sub,
  type Value,
} from '@shiftwork/engine';
import type { Evidence } from './evidence';

export interface Mixing {
  captionWeight: number;
  captionSign: 'paper' | 'agree';
}

/** The number whose softplus is a weight. This form does not overflow. */
export function rawWeight(weight: number): number {
  return weight + Math.log(-Math.expm1(-weight));
}

export function weightOf(raw: number): number {
  return Math.max(raw, 0) + Math.log1p(Math.exp(-Math.abs(raw)));
}

function weightsOf(raw: Value): { beta: Value; eta: Value } {
  const weights = cast(softplus(raw), 'float64');
  return { beta: item(weights, 0), eta: item(weights, 1) };
}

/** S_id + beta S_vis */
function imageTerms({ imageFit, imagePattern }: Evidence, raw: Value): Value {
  return add(imageFit, mul(weightsOf(raw).beta, imagePattern));
}

/** S = S_id + beta S_vis - g S_ct - eta S_cv, or with both caption terms added. */
export function mixedScore(evidence: Evidence, raw: Value, mixing: Mixing): Value {
  const { captionFit, captionPattern } = evidence;
  if (!captionFit || !captionPattern) {
    return imageTerms(evidence, raw);
  }
  const ofCaption = add(
    mul(mixing.captionWeight, captionFit),
    mul(weightsOf(raw).eta, captionPattern),
  );
  return (mixing.captionSign === 'paper' ? sub : add)(imageTerms(evidence, raw), ofCaption);
}

/** How far corruption moves a score. Twins share their caption, so its terms cancel. */
export function corruptionGap(clean: Evidence, twins: Evidence, raw: Value): Value {
  return mean(abs(sub(imageTerms(clean, raw), imageTerms(twins, raw))));
}

/** The soft share of scores under the threshold, which the paper calls "above-threshold". */
export function softRejected(scores: Value, threshold: Value, softness: number): Value {
  return mean(sigmoid(div(sub(threshold, scores), softness)));
}
