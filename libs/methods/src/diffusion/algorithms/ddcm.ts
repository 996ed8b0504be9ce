import * as ops from '@shiftwork/engine';
import { div, mul, neg, sub, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import {
  type Conditions,
  factorsOf,
  type ReverseStep,
  reverseStep,
  type Sampler,
} from '@shiftwork/ml/diffusion';
import type { Random } from '@shiftwork/random';
import { integerBetween, type Paper, wholeNumber } from '@shiftwork/spec';
import { at, chunk, range } from '@shiftwork/util';
import { z } from 'zod';
import { startTime } from './diffpure';
import { LATEST_NORMALS, normalsByVersion, pageLengthFor } from './normals';
import {
  definePurifier,
  directPurifier,
  type Drawn,
  type Draws,
  type Purifier,
  type PurifierContext,
  samplerOf,
  type Sampling,
} from './purifier';

// The codebook itself is from https://arxiv.org/abs/2502.01189. Equation numbers are this paper's.
export const DDCM: Paper = {
  title: 'Adversarial Sampling and Purification with Denoising Diffusion Codebook Models',
};

/** C_t (Eq. 3): K normal vectors for one time. They are redrawn when needed, and never stored. */
export interface Codebook {
  size: number;
  vectors(indices: readonly number[]): ops.AnyTensor;
  /** For each direction, the first of the vectors whose product with it is largest. */
  search(directions: ops.AnyTensor): Promise<{ index: number; score: number }[]>;
}

/** What is known at a step once the denoiser has run. */
interface StepState {
  step: ReverseStep;
  noisy: ops.AnyTensor;
  conditions: ops.Anywhere<Conditions>;
  /** The predicted x_0 (Eq. 6). */
  clean: ops.AnyTensor;
  codebook: Codebook;
  streams: readonly Random[];
}

/** Chooses each row's k_t. That choice is all that steers a codebook sampler. */
export type IndexRule = (state: StepState) => number[] | Promise<number[]>;

export const atRandom = ({ step, codebook, streams }: StepState) =>
  streams.map((stream) => stream.fork('index', step.from.time).integer(codebook.size));

/** t* */
export const switchTime = wholeNumber.default(100);

/** Algorithms 1 and 2 both follow one rule while the time is above t*, and another from there down. */
export function switching(early: IndexRule, time: number, late: IndexRule): IndexRule {
  return (state) => (state.step.from.time > time ? early : late)(state);
}

export class CodebookSampler {
  /** From pure noise. */
  readonly steps: ReverseStep[];
  private readonly normals;
  private readonly predict;
  private readonly residual;
  private readonly searchPage;
  private readonly update;

  constructor(
    readonly sampler: Sampler,
    private readonly sampling: Sampling,
  ) {
    const { device, denoiser } = sampler;
    this.steps = denoiser.schedule.steps(sampling.steps);
    this.normals = normalsByVersion(device, denoiser.shape);
    // Every rule shares `predict` and `update`, so that replayed indices give the same bits.
    this.predict = ml.jit(device, (noisy: Value, conditions: ops.Traced<Conditions>) =>
      denoiser.predictClean(noisy, conditions),
    );
    this.update = ml.jit(device, reverseStep);
    this.residual = ml.jit(device, (wanted: Value, clean: Value) => sub(wanted, clean));
    this.searchPage = ml.jit(device, (directions: Value, page: Value) => {
      const scores = ops.matMul(ml.flattenRows(directions), ops.transpose(ml.flattenRows(page)));
      return { places: ops.argMax(scores), scores: ops.largest(scores, { axes: [1] }) };
    });
  }

  codebookAt(time: number, draws: Draws): Codebook {
    const size = this.sampling.codebookSize;
    const vectors = (indices: readonly number[]) =>
      this.normalsOf(draws).vectors(draws.codebook, time, indices, size);
    const search = async (directions: ops.AnyTensor) => {
      const pageLength = pageLengthFor(directions.shape.slice(1));
      const searched = chunk(range(size), pageLength).map((indices) => {
        const page = vectors(indices);
        const found = this.searchPage(directions, page);
        ops.free(page);
        return found;
      });
      const byPage = (await this.sampler.device.read(searched)).map(({ places, scores }, page) =>
        ops.numbersOf(places).map((place, row) => ({
          index: page * pageLength + place,
          score: Number(scores.data[row]),
        })),
      );
      return byPage.reduce((best, next) =>
        best.map((own, row) => (at(next, row).score > own.score ? at(next, row) : own)),
      );
    };
    return { size, vectors, search };
  }

  /** Eq. 4 at each step: x_{t-1} = mu(x_t, t) + sigma * C_t(k_t). */
  async denoise(
    start: ops.AnyTensor,
    steps: ReverseStep[],
    rule: IndexRule,
    draws: Draws,
    labels?: number[],
  ) {
    const { sampler } = this;
    const advance = async (noisy: ops.AnyTensor, step: ReverseStep) => {
      const conditions = sampler.denoiser.conditionsAt([step.from], ml.countRows(noisy), labels);
      const clean = this.predict(noisy, conditions);
      if (step.to.time === 0) {
        return { rows: clean };
      }
      const codebook = this.codebookAt(step.from.time, draws);
      const indices = await rule({
        step,
        noisy,
        conditions,
        clean,
        codebook,
        streams: draws.streams,
      });
      return {
        rows: this.update(noisy, clean, codebook.vectors(indices), factorsOf(step)),
        indices,
      };
    };
    const { rows, indices } = await sampler.run(start, steps, advance, draws.checkpoints);
    return { images: await sampler.toImages(rows), indices };
  }

  /** Images from pure noise. */
  draw(rule: IndexRule, draws: Draws, labels?: number[]): Promise<Drawn> {
    return this.denoise(
      this.normalsOf(draws).starts(draws.streams),
      this.steps,
      rule,
      draws,
      labels,
    );
  }

  /** Eq. 5: k_t = argmax C_t(k) . (x - predicted x_0). The rule lasts for the current scope. */
  matching(references: ops.AnyTensor): IndexRule {
    const wanted = this.sampler.toRows(references);
    return async ({ clean, codebook }) =>
      (await codebook.search(this.residual(wanted, clean))).map(({ index }) => index);
  }

  private normalsOf({ normals = LATEST_NORMALS }: Draws) {
    return this.normals[normals];
  }
}

/** Eq. 12: k_t = argmax C_t(k) . gradient of log p(target | predicted x_0), for given targets. */
export function attacking(sampler: Sampler, classifier: ml.Classifier, throughDenoiser: boolean) {
  const { device, denoiser } = sampler;
  const directionOf = ml.jit(
    device,
    (rows: Value, conditions: ops.Traced<Conditions>, targets: Value) => {
      const clean = throughDenoiser ? denoiser.predictClean(rows, conditions) : rows;
      const logits = classifier.logits(denoiser.toPixels(clean));
      return ml.directionOfRows(
        ml.finiteOrZero(ops.gradient(neg(ops.sum(ml.crossEntropy(logits, targets))), rows)),
      );
    },
  );
  return (targets: number[]): IndexRule =>
    async (state) => {
      const rows = throughDenoiser ? state.noisy : state.clean;
      const direction = directionOf(rows, state.conditions, ml.indexTensor(targets));
      const matches = await state.codebook.search(direction);
      // Once a target is certain its gradient is zero, and index 0 would win every tie.
      const fallback = atRandom(state);
      return matches.map(({ index, score }, row) => (score === 0 ? at(fallback, row) : index));
    };
}

/** The size to which the paper enlarges its smallest images. */
const PAPER_SIDE = 256;
const MOST_ENLARGEMENT = 8;

function windowMean(images: Value, axis: number, radius: number): Value {
  const kernel = { radius, weight: () => 1 };
  return ops.resample(images, axis, { length: images.dimension(axis), locate: (at) => at, kernel });
}

/** BF: the mean of a window 3 high and 5 wide without its centre, with repeated edges. */
export function blurred(images: Value, enlargement?: number): Value {
  const [height, width] = ops.planeOf(images.shape);
  const fitting = Math.floor(PAPER_SIDE / Math.max(height, width));
  const factor = enlargement ?? Math.min(Math.max(fitting, 1), MOST_ENLARGEMENT);
  const large = ops.resize(images, [factor * height, factor * width]);
  const windows = windowMean(windowMean(large, -1, 2), -2, 1);
  const hollow = div(sub(mul(windows, 15), large), 14);
  const blocks = ops.reshape(hollow, [-1, height, factor, width, factor]);
  return ops.reshape(ops.mean(blocks, { axes: [2, 4] }), images.shape);
}

interface Variant {
  blur?: boolean;
  enlarge?: number;
  switchTime?: number;
  /** Given this, it starts as DiffPure does, from the noised image (Section 4.3.3). */
  startTime?: number;
}

/** Algorithm 2. With no blur and t* = 0, it is the baseline of Eqs. 13 and 14. */
async function codebookPurifier(variant: Variant, context: PurifierContext): Promise<Purifier> {
  const sampler = await samplerOf(context);
  const { schedule } = sampler.denoiser;
  const { switchTime = 0 } = variant;
  schedule.requireWithin('"switchTime"', switchTime);
  const codebooks = new CodebookSampler(sampler, context.sampling);
  const steps = schedule.steps(context.sampling.steps, variant.startTime);
  const blurFilter = ml.jit(sampler.device, (images: Value) => blurred(images, variant.enlarge));
  return {
    passes: steps.length,
    async purify(images, draws) {
      const references = variant.blur ? blurFilter(images) : images;
      const rule = switching(codebooks.matching(references), switchTime, atRandom);
      if (variant.startTime === undefined) {
        return codebooks.draw(rule, draws);
      }
      const start = sampler.addNoise(sampler.toRows(images), at(steps, 0).from, draws.streams);
      return { images: (await codebooks.denoise(start, steps, rule, draws)).images };
    },
    differentiate: {
      impossible:
        'A codebook is searched by argmax, whose gradient is zero, so the attack would be blind ' +
        'and the purifier would seem robust.',
    },
  };
}

const blurOptions = {
  blur: z.boolean().default(true).describe('Match a blurred copy of the image.'),
  enlarge: integerBetween(1, 16)
    .optional()
    .describe('Blur at this many times the size. By default up to 8, staying within 256 pixels.'),
};

export const ddcm = definePurifier({
  name: 'ddcm',
  description: 'Redraws an image from noise, by the codebook vectors that lead towards it.',
  paper: DDCM,
  options: {},
  create: (_, context) => codebookPurifier({}, context),
});

export const eddcm = definePurifier({
  name: 'eddcm',
  description: 'As ddcm, towards a blurred copy, and with random vectors for the last details.',
  paper: DDCM,
  options: {
    switchTime: switchTime.describe('The time from which vectors are chosen at random.'),
    ...blurOptions,
  },
  create: codebookPurifier,
});

export const diffPureDdcm = definePurifier({
  name: 'diffpure-ddcm',
  description: 'DiffPure, with codebook vectors that lead towards the image as its noise.',
  paper: DDCM,
  options: { startTime },
  create: codebookPurifier,
});

export const diffPureEddcm = definePurifier({
  name: 'diffpure-eddcm',
  description: 'As diffpure-ddcm, towards a blurred copy, and at random for the second half.',
  paper: DDCM,
  options: { startTime, ...blurOptions },
  create: (options, context) =>
    codebookPurifier({ ...options, switchTime: options.startTime / 2 }, context),
});

export const blur = definePurifier({
  name: 'blur',
  description: "EDDCM's blur alone, to show what the diffusion adds.",
  options: { enlarge: blurOptions.enlarge },
  create: ({ enlarge }, { job }) =>
    Promise.resolve(directPurifier(job.device, (images) => blurred(images, enlarge))),
});
