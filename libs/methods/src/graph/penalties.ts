import {
  abs,
  add,
  cast,
  div,
  greater,
  logSoftmax,
  maximum,
  mean,
  mul,
  relu,
  sqrt,
  square,
  stopGradient,
  sub,
  sum,
  type Value,
} from '@shiftwork/engine';
import { rowsAt } from './networks/layers';
import type { NodeSet } from './problem/problem';
import type { Scorer } from './scorers';

/** Some nodes, with the logits of their whole graph. */
export type Judged = NodeSet & { logits: Value };

interface Step {
  familiar: Judged;
  /** Only for a penalty that needs them. */
  outliers: () => Judged;
  /** Counted from 1. */
  epoch: Value;
}

/** A term that training adds to a network's own loss. */
export interface Penalty {
  needsOutliers: boolean;
  loss(step: Step): Value;
}

export interface Margins {
  inMargin: number;
  outMargin: number;
  outlierWeight: number;
}

/** Pushes the energy, which is minus the score, below one margin and the outliers' above another. */
export function energyMargins(
  score: Scorer,
  { inMargin, outMargin, outlierWeight }: Margins,
): Penalty {
  const energyOf = ({ logits, scene, nodes }: Judged) =>
    mul(-1, rowsAt(score(logits, scene), nodes));
  const hinge = (excess: Value) => mean(square(relu(excess)));
  return {
    needsOutliers: true,
    loss({ familiar, outliers }) {
      const tooHigh = hinge(sub(energyOf(familiar), inMargin));
      const tooLow = hinge(sub(outMargin, energyOf(outliers())));
      return mul(outlierWeight, add(tooHigh, tooLow));
    },
  };
}

/** The cross-entropy of the outliers' predictions against equal shares. */
export function uniformOutliers(weight: number): Penalty {
  return {
    needsOutliers: true,
    loss({ outliers }) {
      const { logits, nodes } = outliers();
      return mul(-weight, mean(logSoftmax(rowsAt(logits, nodes))));
    },
  };
}

const SUM_SHARE = 0.001;
const LEAST_MEAN = 1e-6;

/** NODESafe: the training nodes' logits should have one length, and one sum. */
export function evenLogits(weight: number, afterEpoch: number): Penalty {
  return {
    needsOutliers: false,
    loss({ familiar, epoch }) {
      const logits = rowsAt(familiar.logits, familiar.nodes);
      const ofLengths = dispersion(sqrt(sum(square(logits), { axes: [1] })));
      const ofSums = dispersion(sum(logits, { axes: [1] }));
      const isOn = cast(greater(epoch, afterEpoch), 'float32');
      return mul(mul(isOn, weight), add(mul(1 - SUM_SHARE, ofLengths), mul(SUM_SHARE, ofSums)));
    },
  };
}

/** The variance over the size of the mean: over a negative mean, it would reward spreading. */
function dispersion(values: Value): Value {
  const usual = stopGradient(mean(values));
  return div(mean(square(sub(values, usual))), maximum(abs(usual), LEAST_MEAN));
}
