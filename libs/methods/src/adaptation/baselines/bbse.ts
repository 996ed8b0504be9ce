import type { Dataset } from '@shiftwork/data';
import { add, log, storedStatistics, sub, type Tensor, tensor } from '@shiftwork/engine';
import { predictAll, type Predictor } from '@shiftwork/learning';
import { count, groupBy, range } from '@shiftwork/protocol';
import { defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { onReference, REFERENCE_BATCH } from '../parts/reference';
import { likeliestClasses, memoryless, sharesOf, viewerOf } from '../parts/views';
import { corrected } from '../parts/wrapping';
import { logTrainingPrior, trainingPrior } from './em';

/** Keeps every class possible. */
const UNIFORM_SHARE = 0.001;

/** "Detecting and Correcting for Label Shift with Black Box Predictors" */
export const bbse = defineAdapter({
  name: 'bbse',
  description: "Infers each batch's mix of classes from how the model confuses reference rows.",
  options: {
    referenceRows: count.default(10_000).describe('How many reference rows it reads.'),
    trainingPrior,
  },
  create(options, context) {
    const { classCount } = context.classifier;
    const see = viewerOf(context, storedStatistics);
    const predict: Predictor = async (inputs) => (await see(inputs)).logits;
    const unconfusing = onReference(context, options.referenceRows, (data) =>
      invertConfusion(predict, data, classCount),
    );
    const trainedOn = logTrainingPrior(options.trainingPrior, classCount);
    const reweight = compileOn<[Tensor, Tensor]>(context.device)(([logits, prior]) =>
      add(logits, sub(log(prior), trainedOn)),
    );
    return corrected(memoryless(see), async ({ logits }) => {
      const unconfuse = await unconfusing();
      const mix = ontoSimplex(unconfuse(sharesOf(likeliestClasses(logits), classCount)));
      const prior = mix.map((share) => (1 - UNIFORM_SHARE) * share + UNIFORM_SHARE / classCount);
      return reweight([logits, tensor(prior)]);
    });
  },
});

/** Gives the function from the shares of predicted classes to those of true ones. */
async function invertConfusion(predict: Predictor, data: Dataset, classCount: number) {
  const { Matrix, pseudoInverse } = await import('ml-matrix');
  const byLabel = groupBy(
    await predictAll(predict, data, REFERENCE_BATCH),
    ({ truth }) => truth?.label,
  );
  const givenLabel = range(classCount).map((label) => {
    // A class without reference rows is taken to be recognised.
    const predicted = byLabel.get(label)?.map((prediction) => prediction.predicted) ?? [label];
    return sharesOf(predicted, classCount);
  });
  const inverse = pseudoInverse(new Matrix(givenLabel).transpose(), 1e-10);
  return (shares: number[]) => inverse.mmul(Matrix.columnVector(shares)).to1DArray();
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
