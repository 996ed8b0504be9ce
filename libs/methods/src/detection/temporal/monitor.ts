import type { Device, Tensor } from '@shiftwork/engine';
import { methodDefiner } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';

/** What a model made of some images, each as [rows, classes] in float64. */
export interface Seen {
  /** CLIP's cosines with the class texts, or a classifier's logits. */
  matches: Tensor;
  /** The patches' cosines with each text, weighted by their softmax. */
  patches?: Tensor;
  /** The captions' cosines with the class texts. */
  captions?: Tensor;
}

/** A period's labelled images. */
export interface Lesson {
  clean: Seen;
  labels: readonly number[];
  /** Only a monitor that asks pays for the corrupted twins. */
  twins(): Promise<Seen>;
  random: Random;
}

const pair = z.tuple([z.number(), z.number()]);

const patternsSchema = z.object({
  /** For each class, the mean of its images' class probabilities. Null until it has had images. */
  references: z.array(z.array(z.number()).nullable()),
  /** Multiplies the distances from them. */
  stretch: z.number(),
  /** Beta and eta before their softplus, with Adam's state. */
  mixing: z.object({ raw: pair, step: z.number(), first: pair, second: pair }),
  /** The soft shares of the last reference and of its twins that lay under the threshold. */
  rejected: pair.optional(),
});

export type Patterns = z.output<typeof patternsSchema>;

/** What a monitor carries from one period to the next. */
export const memorySchema = z.object({
  threshold: z.number(),
  patterns: patternsSchema.optional(),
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

export interface Monitor {
  /** Fixes the threshold, from the first period's reference. */
  begin(lesson: Lesson): Promise<Memory>;
  /** Takes in a period's reference, the first one too. */
  learn(lesson: Lesson, memory: Memory): Promise<Memory>;
  score(seen: Seen, memory: Memory): Promise<Scored>;
  /** The weights that it scores with, by name. */
  weights(memory: Memory): Record<string, number>;
}

export interface MonitorContext {
  /** It must compute in float64, since cosines give nearly uniform probabilities. */
  device: Device;
  /** What turns `matches` into the model's logits. */
  logitScale: number;
  hasCaptions: boolean;
  thresholdOf(scores: readonly number[]): number;
}

export const defineMonitor = methodDefiner<MonitorContext, Monitor>();
