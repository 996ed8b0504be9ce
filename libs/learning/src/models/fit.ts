import {
  atImageSize,
  type Classes,
  classesOf,
  type Dataset,
  numberedClasses,
  requireColumn,
  resizeImages,
  withClasses,
  withFeatures,
} from '@shiftwork/data';
import { formatShape, type Model, placeholder, sameShape, type Shape } from '@shiftwork/engine';
import { at, explaining, InputError, productOf } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { type Architecture, buildModel } from '../architectures/architectures';
import { carriedClasses, carriedFeatures, carryingFeatures } from './carried-names';
import { Classifier, describeModel } from './classifier';
import { withoutFinalSoftmax } from './graph-edits';
import type { LoadedModel } from './load-model';
import { withNewHead } from './new-head';

type Warn = (message: string) => void;

/** A user's model as a classifier of a job's data, which fills in what the file leaves open. */
export function asClassifier(loaded: LoadedModel, datasets: Dataset[], warn: Warn) {
  return explaining(loaded.name, () => {
    const plain = toClassifier(loaded.model, at(datasets, 0).shape);
    const { model, shape, classes: own, trainedOn } = plain;
    warnOfFixedBatch(loaded, warn);
    const classes = own.named
      ? own
      : classesForOutputs(plain.classCount, classesOf(datasets), warn);
    return new Classifier(carryingFeatures(model, at(datasets, 0)), shape, classes, trainedOn);
  });
}

/** A model as a classifier, as far as its file says. `offered` fills the input's free axes. */
export function toClassifier(given: Model, offered: Shape): Classifier {
  const model = withoutFinalSoftmax(given);
  const described = describeModel(model);
  const shape = inputShapeOf(model, described.shape ?? offered);
  const count = countOutputs(model, shape);
  const names = described.classes ?? carriedClasses(model, count);
  const own = names && { names, named: true };
  return new Classifier(model, shape, own ?? numberedClasses(count), described.trainedOn);
}

/** A user's model with an untrained last layer for the classes of a job's data. */
export function withHeadFor(loaded: LoadedModel, datasets: Dataset[], random: Random, warn: Warn) {
  const classes = classesToLearn(datasets);
  return explaining(loaded.name, () => {
    const { model, shape, trainedOn } = toClassifier(loaded.model, at(datasets, 0).shape);
    warnOfFixedBatch(loaded, warn);
    const renewed = withNewHead(model, shape, classes.names.length, random);
    return new Classifier(carryingFeatures(renewed, at(datasets, 0)), shape, classes, trainedOn);
  });
}

function warnOfFixedBatch({ model, name }: LoadedModel, warn: Warn): void {
  if (model.fixedBatch !== undefined) {
    const fault = `${name} only takes batches of ${model.fixedBatch}, so larger ones run in parts`;
    warn(`${fault}, which is slower. Export it with a dynamic batch axis.`);
  }
}

/** An untrained classifier for a job's data, the first of which it will learn from. */
export function newClassifier(architecture: Architecture, datasets: Dataset[], random: Random) {
  const { shape } = at(datasets, 0);
  const classes = classesToLearn(datasets);
  const model = buildModel(architecture, shape, classes.names.length, random);
  return new Classifier(carryingFeatures(model, at(datasets, 0)), shape, classes);
}

function classesToLearn(datasets: Dataset[]): Classes {
  const training = at(datasets, 0);
  requireColumn(training, 'class');
  const classes = classesOf(datasets);
  if (classes.names.length < 2) {
    throw new InputError(`${training.name} has only one class. A classifier needs two or more.`);
  }
  return classes;
}

/** A data set as a classifier takes it: at its size, and with labels that index its outputs. */
export function fitData(dataset: Dataset, classifier: Classifier, warn: Warn): Dataset {
  const ordered = withFeatures(dataset, carriedFeatures(classifier.model));
  return withClasses(fitShape(ordered, classifier.shape, warn), classifier.classes);
}

function inputShapeOf({ graph }: Model, offered: Shape): Shape {
  if (graph.inputs.length !== 1 || at(graph.inputs, 0).dtype !== 'float32') {
    const found = graph.inputs.map(({ name, dtype }) => `${name} (${dtype})`).join(', ');
    throw new InputError(`Its inputs are ${found}. Export it with one float32 input.`);
  }
  const declared = at(graph.inputs, 0).shape.slice(1);
  if (declared.length === 0) {
    return offered;
  }
  return declared.map((size, axis) => (typeof size === 'number' ? size : (offered[axis] ?? 1)));
}

function countOutputs(model: Model, shape: Shape): number {
  const logits = at(model.forward([placeholder('input', [2, ...shape], 'float32')]), 0);
  if (logits.rank !== 2 || logits.dimension(0) !== 2 || logits.dimension(1) < 2) {
    const fault = `For 2 rows its first output has the shape ${formatShape(logits.shape)}`;
    throw new InputError(`${fault}. A classifier gives [rows, classes], with two or more classes.`);
  }
  return logits.dimension(1);
}

function classesForOutputs(count: number, ofData: Classes, warn: Warn): Classes {
  const found = ofData.names.length;
  if (ofData.named && found !== count) {
    const fault = `It has ${count} outputs, but the data names ${found} classes`;
    const cure = `List the class of each output under the data's "classes"`;
    throw new InputError(`${fault}. ${cure}, or train it with "newHead".`);
  }
  if (found > 0 && found < count) {
    warn(`The model has ${count} outputs, but the data's labels end at ${found - 1}.`);
  }
  return ofData.named ? ofData : numberedClasses(count);
}

export function fitShape(dataset: Dataset, shape: Shape, warn: Warn): Dataset {
  const isFlattened = shape.length === 1 && productOf(dataset.shape) === shape[0];
  if (sameShape(dataset.shape, shape) || isFlattened) {
    return { ...dataset, shape };
  }
  const [channels, height, width] = shape;
  const areImages = dataset.shape.length === 3 && shape.length === 3;
  const sizes = `has rows of ${dataset.shape.join('x')}, but the model takes ${shape.join('x')}`;
  if (!areImages || !height || !width) {
    throw new InputError(`${dataset.name} ${sizes}. Use a model that was made for such rows.`);
  }
  // Image files are read at the model's size, and grey ones in colour, with nothing lost.
  if (dataset.readAt && (channels === 3 || channels === dataset.shape[0])) {
    return atImageSize(dataset, { channels: channels ?? 3, height, width });
  }
  if (dataset.shape[0] !== channels) {
    const cure = `Give images of ${channels} channels, or convert them with "channels: ${channels}"`;
    throw new InputError(`${dataset.name} ${sizes} (channels x height x width). ${cure}.`);
  }
  warn(`${dataset.name} ${sizes}, so its images are resized.`);
  return resizeImages(dataset, height, width);
}
