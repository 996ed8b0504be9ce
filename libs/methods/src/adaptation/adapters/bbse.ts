import { labelsOf } from '@shiftwork/datasets';
import { add, type Device, log, sub, tensor, type Value } from '@shiftwork/engine';
import { indicesByValue, infer, jit, pseudoInverse, stackVectors, toMatrix } from '@shiftwork/ml';
import { count } from '@shiftwork/spec';
import { at, range } from '@shiftwork/util';
import { defineAdapter, onReference } from '../parts/adapter';
import { classShares, frozen, predictedClasses, stateless } from '../parts/network';
import { corrected } from '../parts/wrappers';
import { logTrainingPrior, trainingPrior } from './em';

/** Keeps every class possible. */
const UNIFORM_SHARE = 0.001;

export const bbse = defineAdapter({
  name: 'bbse',
  description: "Infers each batch's mix of classes from how the model confuses reference rows.",
  paper: {
    title: 'Detecting and Correcting for Label Shift with Black Box Predictors',
    url: 'https://arxiv.org/abs/1802.03916',
  },
  needs: ['reference', 'reference labels'],
  options: {
    referenceRows: count.default(10_000).describe('How many reference rows it reads.'),
    trainingPrior,
  },
  create(options, context) {
    const { classifier, device } = context;
    const { classCount } = classifier;
    const predict = frozen(context);
    const inverseConfusion = onReference(context, options.referenceRows, async (data, pass) => {
      const logits = await infer(pass, data, (inputs) => predict(inputs).logits);
      return invertConfusion(device, predictedClasses(logits), labelsOf(data), classCount);
    });
    const trainedOn = logTrainingPrior(options.trainingPrior, classCount);
    const reweight = jit(device, (logits: Value, prior: Value) =>
      add(logits, sub(log(prior), trainedOn)),
    );
    return corrected(stateless(predict), async (logits) => {
      const predicted = classShares(predictedClasses(await device.read(logits)), classCount);
      const mix = ontoSimplex((await inverseConfusion())(predicted));
      const prior = mix.map((share) => (1 - UNIFORM_SHARE) * share + UNIFORM_SHARE / classCount);
      return reweight(logits, tensor(prior));
    });
  },
});

/** Gives the function from the shares of predicted classes to those of true ones. */
async function invertConfusion(
  device: Device,
  predicted: number[],
  labels: number[],
  classCount: number,
) {
  const rowsByLabel = indicesByValue(labels);
  const givenLabel = range(classCount).map((label) => {
    // A class without reference rows is taken to be recognised.
    const own = rowsByLabel.get(label)?.map((row) => at(predicted, row)) ?? [label];
    return classShares(own, classCount);
  });
  const inverse = toMatrix(await pseudoInverse(device, stackVectors(givenLabel)));
  return (shares: number[]) =>
    toMatrix(stackVectors([shares]))
      .mmul(inverse)
      .to1DArray();
}

/** The nearest shares that are not negative and add up to 1. */
function ontoSimplex(values: number[]): number[] {
  let total = 0;
  let excess = -Infinity;
  for (const [index, value] of values.toSorted((first, second) => second - first).entries()) {
    total += value;
    excess = Math.max(excess, (total - 1) / (index + 1));
  }
  return values.map((value) => Math.max(0, value - excess));
}
