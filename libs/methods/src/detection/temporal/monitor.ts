import type { Tensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { indicesByValue, listRows } from '@shiftwork/ml';
import { meanVector } from '@shiftwork/ml/clip';
import type { Random } from '@shiftwork/random';
import { methodDefiner } from '@shiftwork/spec';
import { at, range } from '@shiftwork/util';
import { z } from 'zod';

/** Of some images with the classes, each as [rows, classes]. Monitors get them in float64. */
export interface Similarities {
  /** CLIP's cosines with the class texts, or a classifier's logits. */
  matches: Tensor;
  /** The patches' cosines with each text, weighted by their softmax. */
  patches?: Tensor;
  /** The captions' cosines with the class texts. */
  captions?: Tensor;
}

/** A period's labelled images. */
export interface Reference {
  clean: Similarities;
  /** Their corrupted twins, if some monitor needs them. */
  twins?: Similarities;
  labels: readonly number[];
  random: Random;
}

const pair = z.array(z.number()).length(2);

/** What a monitor carries from one period to the next. All but the threshold is T-QPM's. */
export const memorySchema = z.object({
  threshold: z.number(),
  patterns: z
    .object({
      /** For each class, the mean of its images' class probabilities. Null until it has had any. */
      references: z.array(z.array(z.number()).nullable()),
      /** Multiplies the distances from them. */
      stretch: z.number(),
      /** Beta and eta before their softplus, with Adam's state. */
      mixing: z.object({ raw: pair, step: z.number(), first: pair, second: pair }),
      /** The soft shares of the last reference and of its twins that lay under the threshold. */
      rejected: pair.optional(),
    })
    .optional(),
});

export type Memory = z.output<typeof memorySchema>;

/** Each has one number for each image. */
export interface Scored {
  /** Higher for known classes. */
  score: number[];
  predicted: number[];
  /** What the score is mixed from. */
  parts: Record<string, number[]>;
}

/** An OOD detector that may learn from one period to the next. */
export interface Monitor {
  needsTwins?: boolean;
  /** Fixes the threshold, from the first period's reference. */
  begin(reference: Reference): Promise<Memory>;
  /** Takes in a period's reference, the first one too. */
  learn?(reference: Reference, memory: Memory): Promise<Memory>;
  score(similarities: Similarities, memory: Memory): Promise<Scored>;
  /** The weights that it scores with, by name. */
  weights?(memory: Memory): Record<string, number>;
}

/** Its device must compute in float64, since cosines give nearly uniform probabilities. */
export interface MonitorContext extends Context {
  /** What turns `matches` into the model's logits. */
  logitScale: number;
  isClip: boolean;
  hasCaptions: boolean;
  passRate: number;
}

export const defineMonitor = methodDefiner<MonitorContext, Monitor>();

/** The mean of each class's rows, or nothing for a class that has none. */
export function classMeans(rows: Tensor, labels: readonly number[], classCount: number) {
  const vectors = listRows(rows);
  const byClass = indicesByValue(labels);
  return range(classCount).map((label) => {
    const own = byClass.get(label)?.map((row) => at(vectors, row));
    return own && [...meanVector(own)];
  });
}
