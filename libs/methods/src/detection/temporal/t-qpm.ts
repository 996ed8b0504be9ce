import * as ops from '@shiftwork/engine';
import { add, div, mul, neg, sub, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { gridOf } from '@shiftwork/ml/clip';
import type { Random } from '@shiftwork/random';
import {
  count,
  nonNegativeNumber,
  type OptionsOf,
  type Paper,
  positiveNumber,
  wholeNumber,
} from '@shiftwork/spec';
import { at, chunk, entry, InputError, mapValues, range } from '@shiftwork/util';
import { extent } from 'simple-statistics';
import { z } from 'zod';
import {
  classMeans,
  defineMonitor,
  type Memory,
  type Monitor,
  type MonitorContext,
  type Reference,
  type Similarities,
} from './monitor';

export const T_QPM: Paper = {
  title:
    'T-QPM: Enabling Temporal Out-Of-Distribution Detection and Domain Generalization for Vision-Language Models in Open-World',
  url: 'https://arxiv.org/abs/2603.18481',
};

/** Keeps a logarithm finite, as in DPM's code. */
const FLOOR = 1e-6;

/** Distances that differ by less are equal but for rounding. */
const ROUNDING = 1e-12;

/** Beta and eta are the softplus of what is tuned. This form of its inverse does not overflow. */
const rawOf = (weight: number) => weight + Math.log(-Math.expm1(-weight));

export const temperature = positiveNumber
  .default(1)
  .describe('Divides what the softmax is taken of.');

/** Those that T-QPM has in common with DPM. */
export const patternOptions = (references: 'first' | 'each') => ({
  patchWeight: nonNegativeNumber
    .default(0.2)
    .describe("For CLIP: the weight of the patches' cosines beside the whole image's (gamma)."),
  temperature,
  rescale: z
    .boolean()
    .optional()
    .describe("Stretch distances to the range of the first period's logits. By default, for CLIP."),
  beta: positiveNumber
    .default(ml.softplus(1))
    .describe("The weight of the image's distance from the references, before any tuning."),
  references: z
    .enum(['first', 'each'])
    .default(references)
    .describe("Whether the first period's references stay, or each period renews them."),
});

const matchingOptions = {
  ...patternOptions('each'),
  eta: positiveNumber
    .default(ml.softplus(0.5))
    .describe("The weight of the caption's distance from the references, before any tuning."),
  captions: z.boolean().default(true).describe('False leaves any captions aside.'),
  captionWeight: nonNegativeNumber.default(0.1).describe("The weight of the caption's best fit."),
  captionSign: z
    .enum(['paper', 'agree'])
    .optional()
    .describe('A caption that fits a known class raises the score, unless this is "paper".'),
};

const tuningOptions = {
  epochs: wholeNumber.default(5).describe("Passes over each period's reference."),
  batchSize: count.default(64).describe('Rows in a step.'),
  lr: nonNegativeNumber.default(0.003).describe("Adam's learning rate."),
  softness: positiveNumber.default(0.1).describe('The width of the soft threshold (kappa).'),
  corruptionWeight: nonNegativeNumber
    .default(0.5)
    .describe("The weight of the gap between an image's score and its twin's."),
  driftWeight: nonNegativeNumber
    .default(1)
    .describe('The weight of the change in the rejected share since the last period.'),
};

type Matching = OptionsOf<typeof matchingOptions>;
type Options = Matching & OptionsOf<typeof tuningOptions>;
type Patterns = NonNullable<Memory['patterns']>;

export const tQpm = defineMonitor({
  name: 't-qpm',
  description: 'Four scores of image and caption, mixed by two weights that each period tunes.',
  paper: T_QPM,
  options: { ...matchingOptions, ...tuningOptions },
  create: (options, context) =>
    patternMatcher(options, context, options.epochs > 0 ? tunerOf(options, context) : undefined),
});

// The four scores.

/** Eq. 3: for each class, the patches' cosines with its text, weighted by their softmax. */
export function patchAgreement(tokens: Value, texts: Value): Value {
  const length = tokens.dimension(1);
  const patches = ops.slice(tokens, 1, length - gridOf(length) ** 2, length);
  const cosines = ops.matMul(ml.normalize(patches, 2), ops.transpose(texts));
  return ops.sum(mul(ops.softmax(cosines, 1), cosines), { axes: [1] });
}

/** Eq. 4: z_ID */
function logitsOf(
  { matches, patches }: ops.Traced<Similarities>,
  { patchWeight }: Matching,
): Value {
  return patches ? add(matches, mul(patchWeight, patches)) : matches;
}

export function classProbabilities(given: ops.Traced<Similarities>, options: Matching): Value {
  return ops.softmax(div(logitsOf(given, options), options.temperature));
}

/** Without captions there are two. */
interface Scores {
  /** S_ID (Eq. 6): how well the image fits its best class text. */
  imageFit: Value;
  /** S_VIS (Eq. 7): minus the distance of its class probabilities from the nearest reference. */
  imagePattern: Value;
  /** S_CAP-T and S_CAP-V (Eqs. 8 to 10): the same two of the caption. */
  captionFit?: Value;
  captionPattern?: Value;
}

/** `references` is [references, classes], and `stretch` multiplies the distances from them. */
type Targets = Record<'references' | 'stretch', Value>;

export function scoresOf(
  given: ops.Traced<Similarities>,
  targets: Targets,
  options: Matching,
): Scores {
  /** Minus the least KL divergence of each row from any of the references. */
  function pattern(probabilities: Value): Value {
    const own = add(probabilities, FLOOR);
    const crossed = ops.matMul(own, ops.transpose(ops.log(add(targets.references, FLOOR))));
    const distance = sub(
      ops.sum(mul(own, ops.log(own)), { axes: [1] }),
      ops.largest(crossed, { axes: [1] }),
    );
    return neg(mul(targets.stretch, distance));
  }
  const captions = options.captions && given.captions;
  return {
    imageFit: div(ops.largest(logitsOf(given, options), { axes: [1] }), options.temperature),
    imagePattern: pattern(classProbabilities(given, options)),
    ...(captions && {
      captionFit: ops.largest(captions, { axes: [1] }),
      captionPattern: pattern(ops.softmax(div(captions, options.temperature))),
    }),
  };
}

/** Eq. 11: S_ID + beta S_VIS - gamma_cap S_CAP-T - eta S_CAP-V, or with the last two added. */
export function fusedScore(scores: Scores, raw: Value, options: Matching): Value {
  const weights = ops.cast(ops.softplus(raw), 'float64');
  const [beta, eta] = [ops.item(weights, 0), ops.item(weights, 1)];
  const ofImage = add(scores.imageFit, mul(beta, scores.imagePattern));
  if (!scores.captionFit || !scores.captionPattern) {
    return ofImage;
  }
  const ofCaption = add(
    mul(options.captionWeight, scores.captionFit),
    mul(eta, scores.captionPattern),
  );
  return (options.captionSign === 'paper' ? sub : add)(ofImage, ofCaption);
}

// One period after another.

/** T-QPM. Without captions and tuning, and with its first references kept, it is DPM. */
export function patternMatcher(options: Matching, context: MonitorContext, tune?: Tuner): Monitor {
  const { device, passRate } = context;
  const probabilitiesOf = ml.jit(device, (given: ops.Traced<Similarities>) =>
    classProbabilities(given, options),
  );
  const run = ml.jit(device, (given: ops.Traced<Similarities>, targets: Targets, raw: Value) => {
    const parts = scoresOf(given, targets, options);
    return {
      parts,
      score: fusedScore(parts, raw, options),
      predicted: ops.argMax(logitsOf(given, options)),
    };
  });

  function evaluate(given: Similarities, { references, stretch, mixing }: Patterns) {
    const known = ml.stackVectors(references.filter((reference) => reference !== null));
    const targets = { references: known, stretch: ops.scalar(stretch, 'float64') };
    return device.read(run(given, targets, ops.tensor(mixing.raw)));
  }

  /** Eq. 5. A class without images keeps its last reference. */
  async function referencesOf({ clean, labels }: Reference, earlier: Patterns['references'] = []) {
    const probabilities = await device.read(probabilitiesOf(clean));
    const means = classMeans(probabilities, labels, at(probabilities.shape, 1));
    return means.map((own, label) => own ?? earlier[label] ?? null);
  }

  return {
    needsTwins: tune !== undefined,
    async begin(reference) {
      const raw = [rawOf(options.beta), rawOf(options.eta)];
      const mixing = { raw, step: 0, first: [0, 0], second: [0, 0] };
      const patterns = { references: await referencesOf(reference), stretch: 1, mixing };
      if (options.rescale ?? context.isClip) {
        patterns.stretch = stretchFor((await evaluate(reference.clean, patterns)).parts);
      }
      // Eq. 12
      const { score } = await evaluate(reference.clean, patterns);
      return { threshold: ml.thresholdKeeping(ops.numbersOf(score), passRate), patterns };
    },
    async learn(reference, memory) {
      const { threshold } = memory;
      const patterns = { ...patternsOf(memory) };
      if (options.references === 'each') {
        patterns.references = await referencesOf(reference, patterns.references);
      }
      if (!tune || !reference.twins) {
        return { threshold, patterns };
      }
      const clean = (await evaluate(reference.clean, patterns)).parts;
      const twins = (await evaluate(reference.twins, patterns)).parts;
      const whole = { clean, twins, threshold: ops.scalar(threshold, 'float64') };
      return { threshold, patterns: await tune(whole, patterns, reference.random) };
    },
    async score(given, memory) {
      const { parts, score, predicted } = await evaluate(given, patternsOf(memory));
      const columns = mapValues({ ...parts }, ops.numbersOf);
      return { score: ops.numbersOf(score), predicted: ops.numbersOf(predicted), parts: columns };
    },
    weights(memory) {
      const weights = patternsOf(memory).mixing.raw.map(ml.softplus);
      const readsCaptions = options.captions && context.hasCaptions;
      return { beta: at(weights, 0), ...(readsCaptions && { eta: at(weights, 1) }) };
    },
  };
}

function patternsOf({ patterns }: Memory): Patterns {
  if (!patterns) {
    throw new InputError('inputs.state lacks its references. Give the file as it was written.');
  }
  return patterns;
}

/** DPM brings its distances to the range of its logits. */
function stretchFor({ imageFit, imagePattern }: ops.Computed<Scores>): number {
  const spanOf = (values: Tensor) =>
    extent(ops.numbersOf(values)).reduce((low, high) => high - low);
  if (spanOf(imagePattern) < ROUNDING) {
    const fault = "The first period's images are all as near to a reference";
    throw new InputError(`${fault}, so "rescale" has no range to go by. Give more of each class.`);
  }
  return spanOf(imageFit) / spanOf(imagePattern);
}

// The tuning of beta and eta.

interface Batch {
  clean: ops.Computed<Scores>;
  twins: ops.Computed<Scores>;
  threshold: Tensor;
  /** The last period's two rejected shares. */
  previous?: Tensor;
}

/** Eq. 15: the soft share of scores under the threshold, which the paper calls "above-threshold". */
export function softRejected(scores: Value, threshold: Value, softness: number): Value {
  return ops.mean(ops.sigmoid(div(sub(threshold, scores), softness)));
}

function rejectedShares(
  { clean, twins, threshold }: ops.Traced<Batch>,
  raw: Value,
  options: Options,
) {
  const shareOf = (view: Scores) =>
    softRejected(fusedScore(view, raw, options), threshold, options.softness);
  return ops.stack([shareOf(clean), shareOf(twins)]);
}

/** Eq. 17, without its cross-entropy (Eq. 13), which does not depend on the weights. */
export function totalLoss(batch: ops.Traced<Batch>, raw: Value, options: Options): Value {
  // Eq. 14. Twins share their caption, so its terms cancel.
  const ofImage = ({ imageFit, imagePattern }: Scores) =>
    fusedScore({ imageFit, imagePattern }, raw, options);
  const loss = mul(
    options.corruptionWeight,
    ops.mean(ops.abs(sub(ofImage(batch.clean), ofImage(batch.twins)))),
  );
  if (!batch.previous) {
    return loss;
  }
  // Eq. 16
  const drift = ops.sum(ops.abs(sub(rejectedShares(batch, raw, options), batch.previous)));
  return add(loss, mul(options.driftWeight, drift));
}

type Tuner = (whole: Batch, patterns: Patterns, random: Random) => Promise<Patterns>;

const RAW: ops.Parameter = { name: 'raw', role: 'weight', layer: 'mixing', shape: [2], size: 2 };

/** Adam, whose state goes on from one period to the next. */
function tunerOf(options: Options, context: MonitorContext): Tuner {
  const { device } = context;
  const adam = ml.optimizers.schema.parse({ name: 'adam', lr: options.lr });
  const trainable = { parameters: [RAW], weights: () => ({}) };
  const trainer = new ml.Trainer<Batch>(device, trainable, adam, (batch, { weights }) => {
    const loss = totalLoss(batch, entry(weights, 'raw'), options);
    return { loss, watched: { loss } };
  });
  const measure = ml.jit(device, (whole: ops.Traced<Batch>, raw: Value) =>
    rejectedShares(whole, raw, options),
  );

  return async (whole, patterns, random) => {
    const past = patterns.rejected && { previous: ops.tensor(patterns.rejected, [2], 'float64') };
    const all = range(whole.clean.imageFit.data.length);
    const batchOf = (rows: number[]) => ({
      rows: rows.length,
      read: () => ({
        ...whole,
        ...past,
        clean: rowsOf(whole.clean, rows),
        twins: rowsOf(whole.twins, rows),
      }),
    });
    const batches = {
      perEpoch: Math.ceil(all.length / options.batchSize),
      of: (epoch: number) => chunk(random.fork(epoch).shuffle(all), options.batchSize).map(batchOf),
    };
    const { raw, step, first, second } = patterns.mixing;
    const slots = { raw: { first: ops.tensor(first), second: ops.tensor(second) } };
    const start = {
      weights: { raw: ops.tensor(raw) },
      optimizer: { step: ops.scalar(step), slots },
    };
    const { weights, optimizer = start.optimizer } = await ml.fit(ml.unrecorded(context), options, {
      trainer,
      batches,
      start,
    });

    const tuned = entry(weights, 'raw');
    const moments = mapValues(entry<ops.Weights>(optimizer.slots, 'raw'), ops.numbersOf);
    const mixing = {
      ...patterns.mixing,
      raw: ops.numbersOf(tuned),
      step: ops.numberOf(optimizer.step),
      ...moments,
    };
    return {
      ...patterns,
      mixing,
      rejected: ops.numbersOf(await device.read(measure(whole, tuned))),
    };
  };
}

function rowsOf(scores: ops.Computed<Scores>, rows: number[]): ops.Computed<Scores> {
  const pick = ({ data }: Tensor) =>
    ops.tensor(
      Float64Array.from(rows, (row) => Number(data[row])),
      undefined,
      'float64',
    );
  return mapValues({ ...scores }, pick) as ops.Computed<Scores>;
}
