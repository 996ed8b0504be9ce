import { type Classes, labelsOf, withClasses } from '@shiftwork/datasets';
import { floatsOf, type Tensor, tensor } from '@shiftwork/engine';
import { Classifier, detectionMetrics, listRows } from '@shiftwork/ml';
import { entry, InputError, mapValues, sumOf } from '@shiftwork/util';
import type { Source } from './load';
import { byClass, isFakeFirst, marginsOf } from './margins';

/** Tables round their numbers. */
const TOLERANCE = 0.02;
const LEAST_PROBABILITY = 1e-12;

/** What only the numbers tell: whether a table holds probabilities, and which logit is whose. */
export function interpret(source: Source, given: Record<string, Tensor>) {
  const isSoftmax = !source.model && Object.values(given).every(areProbabilities);
  const logits = isSoftmax ? mapValues(given, logarithmsOf) : given;
  return { source: inOrderOfLogits(source, logits), logits };
}

/** Whether every row is a softmax's result. A lone column has become (0, z), so it is none. */
function areProbabilities(table: Tensor): boolean {
  return listRows(table).every(
    (row) => row.every((value) => value >= 0) && Math.abs(sumOf(row) - 1) < TOLERANCE,
  );
}

function logarithmsOf(probabilities: Tensor): Tensor {
  const logs = floatsOf(probabilities).map((share) => Math.log(Math.max(share, LEAST_PROBABILITY)));
  return tensor(logs, probabilities.shape);
}

/**
 * Two classes that were only sorted by name may lie the other way in the logits. For real and fake
 * that is the custom, so the labels need only confirm it. For other names it may be a bad model.
 */
function inOrderOfLogits(source: Source, logits: Record<string, Tensor>): Source {
  const { sets, classes, isOrderGiven } = source;
  const [path] = Object.entries(sets).find(([, { columns }]) => columns.class) ?? [];
  if (isOrderGiven || !classes.named || classes.names.length !== 2 || path === undefined) {
    return source;
  }
  const { real, fake } = byClass(marginsOf(entry(logits, path)), labelsOf(entry(sets, path)));
  if (real.length === 0 || fake.length === 0) {
    return source;
  }
  const { auroc } = detectionMetrics(fake, real);
  const reversed = { ...classes, names: classes.names.toReversed() };
  if (auroc < 0.5 && isFakeFirst(classes)) {
    return withOrder(source, reversed);
  }
  // That of the Mann-Whitney statistic, for scores that say nothing.
  const error = Math.sqrt((real.length + fake.length + 1) / (12 * real.length * fake.length));
  if (auroc < 0.5 - 3 * error) {
    const fault = `With the classes sorted by name, the AUROC on inputs.${path} is ${auroc.toFixed(2)}`;
    const cure = `List them in the order of the logits, as in "classes: [${reversed.names.join(', ')}]"`;
    throw new InputError(`${fault}. ${cure}.`);
  }
  return source;
}

function withOrder({ sets, model, ...source }: Source, classes: Classes): Source {
  const renamed = ({ model: graph, shape, trainedOn }: Classifier) =>
    new Classifier(graph, shape, classes, trainedOn);
  return {
    ...source,
    classes,
    sets: mapValues(sets, (dataset) => withClasses(dataset, classes)),
    model: model && { ...model, classifier: renamed(model.classifier) },
  };
}
