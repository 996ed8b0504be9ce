import {
  add,
  concat,
  integers,
  mean,
  type Model,
  mul,
  reshape,
  slice,
  type Tensor,
} from '@shiftwork/engine';
import {
  type Batch,
  type Classifier,
  crossEntropy,
  hits,
  NetworkBuilder,
  type Objective,
} from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { energyScore } from '../../detection/logit-scores';

const JUDGE_WIDTH = 512;

export interface MixedBatch extends Batch {
  /** As many as there are inputs. */
  outliers: Tensor;
}

/** The paper's phi: from the energy score to logits for "outlier" and "familiar". */
export function buildJudge(random: Random): Model {
  const network = new NetworkBuilder([1], random);
  const hidden = network.relu(network.linear('energy_judge.hidden', network.input, JUDGE_WIDTH));
  return network.finish(network.linear('energy_judge.output', hidden, 2));
}

/** Both halves go through together, so that batch norm cannot tell them apart by itself. */
export function detectorObjective(
  classifier: Classifier,
  judge: Model,
  outlierWeight: number,
): Objective<MixedBatch> {
  return ({ inputs, labels, outliers }, pass) => {
    const rows = inputs.dimension(0);
    const all = classifier.logits(concat([inputs, outliers]), pass);
    const logits = slice(all, 0, 0, rows);
    const fit = mean(crossEntropy(logits, labels));
    const verdicts = at(judge.forward([reshape(energyScore(all), [-1, 1])], pass), 0);
    const isFamiliar = integers(range(2 * rows).map((row) => Number(row < rows)));
    const separation = mean(crossEntropy(verdicts, isFamiliar));
    const loss = add(fit, mul(outlierWeight, separation));
    const accuracy = mean(hits(logits, labels));
    return { loss, watched: { loss, classification: fit, separation, accuracy } };
  };
}
