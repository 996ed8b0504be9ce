import type { Classes, Dataset } from '@shiftwork/datasets';
import {
  type ForwardOptions,
  Model,
  type Shape,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { at, InputError, omit } from '@shiftwork/util';
import { z } from 'zod';
import { FORMAT_KEY } from './load-model';
import { withHeadRenamed } from './new-head';
import { recordRows, type RowRecord } from './row-record';

const FORMAT = '1';
const CLASSES_KEY = 'shiftwork.classes';

const side = z.int().positive();

/** What a written model says of itself. Each field is JSON, under the key `shiftwork.FIELD`. */
const descriptionSchema = z.object({
  shape: z.array(z.number()).optional(),
  classes: z.array(z.string()).optional(),
  framing: z
    .object({
      resize: z.union([side, z.tuple([side, side])]),
      filter: z.enum(['bilinear', 'bicubic']),
      roundsDown: z.boolean().optional(),
    })
    .optional(),
  trainedOn: z.record(z.string(), z.string()).default({}),
});

type ModelDescription = z.output<typeof descriptionSchema>;

export function describeModel({ graph }: Model): ModelDescription {
  if ((graph.metadata[FORMAT_KEY] ?? FORMAT) !== FORMAT) {
    throw new InputError('A newer Shiftwork wrote it. Upgrade this worker.');
  }
  try {
    const fields = Object.keys(descriptionSchema.shape).flatMap((field) => {
      const text = graph.metadata[`shiftwork.${field}`];
      return text === undefined ? [] : [[field, JSON.parse(text)] as [string, unknown]];
    });
    return descriptionSchema.parse(Object.fromEntries(fields));
  } catch {
    throw new InputError('Its "shiftwork." metadata is damaged. Give the file as it was written.');
  }
}

/** A model from rows of one shape to one logit for each class. It never changes. */
export class Classifier {
  constructor(
    readonly model: Model,
    readonly shape: Shape,
    readonly classes: Classes,
    readonly trainedOn: RowRecord = {},
  ) {}

  get classCount(): number {
    return this.classes.names.length;
  }

  logits(inputs: Value, options?: ForwardOptions): Value {
    return at(this.model.forward([inputs], options), 0);
  }

  withWeights(weights: Weights): Classifier {
    return this.withModel(this.model.withWeights(weights));
  }

  /** Another graph for the same rows and classes. */
  withModel(model: Model): Classifier {
    return new Classifier(model, this.shape, this.classes, this.trainedOn);
  }

  /** Notes rows that it has learned from, so that later jobs can warn when they test on them. */
  havingSeen(dataset: Dataset): Classifier {
    return new Classifier(
      this.model,
      this.shape,
      this.classes,
      recordRows(this.trainedOn, dataset),
    );
  }

  toOnnx(): Uint8Array {
    const { names, named } = this.classes;
    const { graph } = withHeadRenamed(this.model);
    const metadata = {
      // The names that it came with may be those of a head that has been replaced.
      ...omit(graph.metadata, [CLASSES_KEY]),
      [FORMAT_KEY]: FORMAT,
      'shiftwork.shape': JSON.stringify(this.shape),
      'shiftwork.trainedOn': JSON.stringify(this.trainedOn),
      ...(named && { [CLASSES_KEY]: JSON.stringify(names) }),
    };
    return new Model({ ...graph, metadata }).write();
  }
}
