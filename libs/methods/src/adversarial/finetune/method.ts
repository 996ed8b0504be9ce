import type { ForwardOptions, Value } from '@shiftwork/engine';
import type { Context, Row } from '@shiftwork/job-runtime';
import type { Classifier, RegularizedBatch, TrainingPass } from '@shiftwork/ml';
import type { ClassTexts, TextHead } from '@shiftwork/ml/clip';
import { methodDefiner } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';

/** An encoder's texts, and its head for the training classes. */
export interface Language {
  texts: ClassTexts;
  head: TextHead;
}

export interface MethodContext {
  job: Context;
  /** The classifier or the image encoder whose weights change. */
  tuned: Classifier;
  /** Its logits or embeddings. Without weights, they are the frozen original's. */
  forward: (images: Value, options?: ForwardOptions) => Value;
  language?: Language;
  writeDescriptions: (rows: Row[]) => Promise<void>;
}

interface MethodBatch extends Pick<RegularizedBatch, 'crossEntropy' | 'accuracy'> {
  images: Value;
  labels: Value;
  /** The current weights, with stored batch-norm statistics, as the model will be used. */
  current: Pick<TrainingPass, 'weights'>;
  /** The same, with batch norm in training mode, and any dropout. */
  training: TrainingPass & Pick<ForwardOptions, 'edit'>;
  /** The images within eps that raise a loss most, as constants. */
  attack: (lossAt: (points: Value) => Value) => Value;
}

/** What a method minimises, and any terms of it or other means to watch. */
export type MethodLoss = (batch: MethodBatch) => { loss: Value } & Record<string, Value>;

export const defineMethod = methodDefiner<MethodContext, MethodLoss | Promise<MethodLoss>>();

export function languageOf({ language }: MethodContext): Language {
  if (!language) {
    throw new InputError('params.method needs inputs.text.');
  }
  return language;
}
