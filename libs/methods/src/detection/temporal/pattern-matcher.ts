import {
  type Compiled,
  type Computed,
  numbersOf,
  scalar,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { at, InputError, mapValues } from '@shiftwork/protocol';
import { classMeans } from './class-means';
import {
  classProbabilities,
  type Evidence,
  evidenceOf,
  type Matching,
  predictedClasses,
  type Yardstick,
} from './evidence';
import { mixedScore, type Mixing, rawWeight, weightOf } from './mixing';
import type { Lesson, Memory, Monitor, MonitorContext, Patterns, Scored, Seen } from './monitor';
import type { Tuner } from './tuning';

export interface PatternSettings extends Matching, Mixing {
  beta: number;
  eta: number;
  references: 'first' | 'each';
  rescale: boolean;
  captions: boolean;
}

/** Distances that differ by less are equal but for rounding. */
const ROUNDING = 1e-12;

type References = Patterns['references'];

function spanOf(values: Tensor): number {
  const sorted = Float64Array.from(numbersOf(values)).sort();
  return at(sorted, -1) - at(sorted, 0);
}

function patternsOf({ patterns }: Memory): Patterns {
  if (!patterns) {
    throw new InputError('inputs.state lacks its references. Give the file as it was written.');
  }
  return patterns;
}

interface Mixed {
  seen: Seen;
  evidence: Computed<Evidence>;
  raw: Tensor;
}

/** T-QPM. Without captions and a tuner, and with its first references kept, it is DPM. */
export class PatternMatcher implements Monitor {
  private readonly probabilities: Compiled<Seen, Value>;
  private readonly measure: Compiled<Computed<Yardstick> & { seen: Seen }, Evidence>;
  private readonly mix: Compiled<Mixed, { score: Value; predicted: Value }>;

  constructor(
    private readonly settings: PatternSettings,
    private readonly context: MonitorContext,
    private readonly tuner?: Tuner,
  ) {
    const { device } = context;
    this.probabilities = device.compile((seen) => classProbabilities(seen, settings));
    this.measure = device.compile(({ seen, ...yardstick }) =>
      evidenceOf(seen, yardstick, settings),
    );
    this.mix = device.compile(({ seen, evidence, raw }) => ({
      score: mixedScore(evidence, raw, settings),
      predicted: predictedClasses(seen, settings),
    }));
  }

  async begin(lesson: Lesson): Promise<Memory> {
    const { beta, eta, rescale } = this.settings;
    const patterns: Patterns = {
      references: await this.referencesOf(lesson, []),
      stretch: 1,
      mixing: { raw: [rawWeight(beta), rawWeight(eta)], step: 0, first: [0, 0], second: [0, 0] },
    };
    if (rescale) {
      patterns.stretch = await this.stretchFor(lesson.clean, patterns);
    }
    const { score } = await this.scoreWith(lesson.clean, patterns);
    return { threshold: this.context.thresholdOf(score), patterns };
  }

  async learn(lesson: Lesson, memory: Memory): Promise<Memory> {
    const { threshold } = memory;
    const patterns = { ...patternsOf(memory) };
    if (this.settings.references === 'each') {
      patterns.references = await this.referencesOf(lesson, patterns.references);
    }
    if (!this.tuner) {
      return { threshold, patterns };
    }
    const views = {
      clean: await this.evidence(lesson.clean, patterns),
      twins: await this.evidence(await lesson.twins(), patterns),
    };
    return {
      threshold,
      patterns: await this.tuner.tune(views, patterns, threshold, lesson.random),
    };
  }

  score(seen: Seen, memory: Memory): Promise<Scored> {
    return this.scoreWith(seen, patternsOf(memory));
  }

  weights(memory: Memory): Record<string, number> {
    const [beta, eta] = patternsOf(memory).mixing.raw;
    return { beta: weightOf(beta), ...(this.settings.captions && { eta: weightOf(eta) }) };
  }

  /** A class without images keeps its last reference. */
  private async referencesOf({ clean, labels }: Lesson, earlier: References): Promise<References> {
    const probabilities = await this.probabilities(clean);
    const means = classMeans(probabilities, labels, at(probabilities.shape, 1));
    return means.map((mean, label) => mean ?? earlier[label] ?? null);
  }

  /** DPM brings its distances to the range of its logits. */
  private async stretchFor(seen: Seen, patterns: Patterns): Promise<number> {
    const { imageFit, imagePattern } = await this.evidence(seen, patterns);
    if (spanOf(imagePattern) < ROUNDING) {
      const fault = "The first period's images are all as near to a reference";
      throw new InputError(
        `${fault}, so "rescale" has no range to go by. Give more of each class.`,
      );
    }
    return spanOf(imageFit) / spanOf(imagePattern);
  }

  private evidence({ captions, ...ofImages }: Seen, { references, stretch }: Patterns) {
    const known = references.filter((reference) => reference !== null);
    return this.measure({
      seen: captions && this.settings.captions ? { ...ofImages, captions } : ofImages,
      references: tensor(known.flat(), [known.length, references.length], 'float64'),
      stretch: scalar(stretch, 'float64'),
    });
  }

  private async scoreWith(seen: Seen, patterns: Patterns): Promise<Scored> {
    const evidence = await this.evidence(seen, patterns);
    const { score, predicted } = await this.mix({
      seen,
      evidence,
      raw: tensor(patterns.mixing.raw),
    });
    const parts = mapValues({ ...evidence }, numbersOf);
    return { score: numbersOf(score), predicted: numbersOf(predicted), parts };
  }
}
