import { type Dataset, requireColumn, withClasses } from '@shiftwork/datasets';
import { type ForwardOptions, reshape, resize, type Shape, type Value } from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/util';
import { Classifier } from '../models/classifier';
import { fitData, fitShape, type Warn } from '../models/fit-data';
import type { Threat } from './ball';

/** Images at a model's size, as an expression, so that gradients reach the originals. */
export function toShape(images: Value, shape: Shape): Value {
  return shape.length === 3
    ? resize(images, [at(shape, 1), at(shape, 2)], 'cubic')
    : reshape(images, [-1, ...shape]);
}

class ResizingClassifier extends Classifier {
  constructor(
    private readonly inner: Classifier,
    shape: Shape,
  ) {
    super(inner.model, shape, inner.classes, inner.trainedOn);
  }

  override logits(images: Value, options?: ForwardOptions): Value {
    return this.inner.logits(toShape(images, this.inner.shape), options);
  }
}

/** A classifier that takes images of another size. It is for computing, not for writing. */
export function takingShape(classifier: Classifier, shape: Shape): Classifier {
  return new ResizingClassifier(classifier, shape);
}

/** Images for a classifier, at the size at which the budget applies. */
export function atBudgetSize(given: Dataset, classifier: Classifier, threat: Threat, warn: Warn) {
  const dataset = given.shape.length === 1 ? fitShape(given, classifier.shape, warn) : given;
  if (dataset.shape.length !== 3) {
    const fault = `${dataset.name} has rows of ${dataset.shape.join('x')} numbers`;
    throw new InputError(`${fault}. Attacks need images: channels x height x width, in [0, 1].`);
  }
  const keepsSize = threat.epsAt === 'images' || classifier.shape.length !== 3;
  // In either case, this refuses images that no resizing would fit to the model.
  const fitted = fitData(dataset, classifier, keepsSize ? () => {} : warn);
  return keepsSize ? withClasses(dataset, classifier.classes) : fitted;
}

/** As `atBudgetSize`, for images that must have labels. */
export function imagesToAttack(
  dataset: Dataset,
  classifier: Classifier,
  threat: Threat,
  warn: Warn,
) {
  requireColumn(dataset, 'class');
  return atBudgetSize(dataset, classifier, threat, warn);
}

/** What a result records of the budget, since the same eps means less on smaller images. */
export function describeThreat({ eps }: Threat, { shape }: Dataset) {
  return { 'threat/eps': eps, 'threat/height': at(shape, 1), 'threat/width': at(shape, 2) };
}
