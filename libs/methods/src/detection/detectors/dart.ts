import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { fraction, type OptionsOf, wholeNumber } from '@shiftwork/spec';
import { at, chunk, entry, inTurn, mapValues, meanOf, range, sumOf } from '@shiftwork/util';
import { quantile } from 'simple-statistics';
import { z } from 'zod';
import { defineDetector, detectorOf, type RowScore, type StreamBatch } from './detector';

// In one layer, `vectors` holds a batch's rows z, and `prototypes` the two rows p_ID and p_OOD.
// `members` marks the batch's ID rows in its first row, and the OOD rows in its second.

const FLIP_FACTOR = 2;
const TUKEY_FACTOR = 1.5;

const CAVEAT =
  'It splits every batch in two, even one with no OOD row. ' +
  'Its score ranks rows within a mixed batch, and is no alarm.';

const options = {
  taps: ml.tapsSchema.optional().describe('By default, every stage and the logits.'),
  layout: ml.layoutSchema,
  alpha: fraction
    .default(0.7)
    .describe('The share of a prototype that each batch leaves in place.'),
  flipEvery: wholeNumber
    .default(10)
    .describe('Batches between tests of whether the prototypes are swapped. 0 never tests.'),
  oracle: z.boolean().default(false).describe("Use the stream's true means, as a reference."),
};

/** The mean over the layers of |z - p_OOD| / (|z - p_ID| + |z - p_OOD|). */
export const dart = defineDetector({
  name: 'dart',
  description: 'Tracks an ID and an OOD prototype in each layer, along a mixed stream.',
  paper: {
    title:
      'Tracking the Discriminative Axis: Dual Prototypes for Test-Time OOD Detection under Covariate Shift',
    url: 'https://arxiv.org/abs/2603.15213',
  },
  options,
  create(chosen, { classifier, device, warn }) {
    warn(CAVEAT);
    const stages = ml.stagesOf(classifier);
    const usual = [...(stages.length > 0 ? stages : ['features']), 'logits'];
    const layers = ml.vectorsAt(classifier, chosen.taps ?? usual, { ...chosen, pool: true });
    const msp = ml.jit(device, (logits: Value) => ml.maxProbability(ops.cast(logits, 'float64')));
    const track = trackerOf(device, chosen);
    return detectorOf<string, unknown>({
      reads: { ...layers, logits: ml.logitsOf(classifier) },
      // Each batch has a threshold of its own.
      threshold: 0,
      isOracle: chosen.oracle,
      scorer: () => async (seen) => {
        const vectors = Object.values(
          await device.read(mapValues(layers, (_, name) => entry(seen, name))),
        );
        return ops.numbersOf(await device.read(msp(entry(seen, 'logits')))).map((score, row) => ({
          score,
          vectors: vectors.map((layer) => ml.rowOf(layer, row).slice()),
        }));
      },
      async follow(stream) {
        const numbers = range(Object.keys(layers).length);
        const tracks = await inTurn(numbers, (layer) => device.scope(() => track(stream, layer)));
        return stream.map(({ rows }, batch) =>
          fuse(
            rows,
            tracks.map((own) => at(own, batch)),
          ),
        );
      },
    });
  },
});

/** What happened in one layer at one batch. */
interface LayerResult {
  /** None before the first batch that MSP can split. */
  scores?: number[];
  isFlipped?: boolean;
  /** The cosine between the tracked axis and the true one, where that is known. */
  alignment?: number;
}

/** Algorithm 1 in one layer, on a stream whose rows are scored by MSP. */
function trackerOf(device: ops.Device, { alpha, flipEvery, oracle }: OptionsOf<typeof options>) {
  const start = ml.jit(device, meansOf);
  const correct = ml.jit(device, flipCorrected);
  const measure = ml.jit(device, relativeDistances);
  const align = ml.jit(device, (own: Value, truth: Value) => ops.dot(axisOf(own), axisOf(truth)));
  // Eq. 4
  const update = ml.jit(device, (vectors: Value, prototypes: Value, members: Value) =>
    ops.blend(meansOf(vectors, members), prototypes, alpha),
  );

  return async (stream: StreamBatch[], layer: number): Promise<LayerResult[]> => {
    const truth = await truePrototypes(device, stream, layer);
    const prototypes = device.hold<Tensor | undefined>(oracle ? truth : undefined);

    async function step({ rows }: StreamBatch, t: number): Promise<LayerResult> {
      const vectors = device.upload(vectorsOf(rows, layer));
      const byMsp = splitByOtsu(rows.map(({ score }) => score));
      let current = prototypes.current ?? (byMsp && start(vectors, membersOf(byMsp)));
      if (!current) {
        return {};
      }
      let isFlipped = false;
      if (byMsp && !oracle && flipEvery > 0 && t % flipEvery === 0) {
        const corrected = correct(vectors, current, membersOf(byMsp));
        current = corrected.prototypes;
        isFlipped = ops.numberOf(await device.read(corrected.isFlipped)) > 0;
      }
      const measured = await device.read(measure(vectors, current));
      const alignment = truth && ops.numberOf(await device.read(align(current, truth)));
      const scores = ops.numbersOf(measured.scores);
      const isId = !oracle && splitByOtsu(scores);
      prototypes.replace(
        isId ? update(vectors, current, inliersOf(measured.distances, isId)) : current,
      );
      return { scores, alignment, isFlipped };
    }
    return inTurn(stream, (batch, index) => device.scope(() => step(batch, index + 1)));
  };
}

/** Eq. 1 */
function meansOf(vectors: Value, members: Value): Value {
  return div(ops.matMul(members, ops.cast(vectors, 'float64')), ops.sum(members, ml.WITHIN_ROWS));
}

/** Eq. 2, at unit length. */
function axisOf(prototypes: Value): Value {
  return ml.normalize(sub(ops.item(prototypes, 0), ops.item(prototypes, 1)));
}

/** Eq. 3: 1 at the ID prototype, and 0 at the other. A norm is never quite zero. */
export function relativeDistances(vectors: Value, prototypes: Value) {
  const distanceTo = (side: number) =>
    ml.norm(sub(ops.cast(vectors, 'float64'), ops.item(prototypes, side)));
  const [toId, toOod] = [distanceTo(0), distanceTo(1)];
  return { scores: div(toOod, add(toId, toOod)), distances: ops.stack([toId, toOod]) };
}

/**
 * Swaps the prototypes if the rows that MSP calls ID lie much nearer to p_OOD. This follows the
 * paper's prose, as its formula misses a perfect swap.
 */
export function flipCorrected(vectors: Value, prototypes: Value, members: Value) {
  const reference = ops.item(meansOf(vectors, members), 0);
  const distances = ml.norm(sub(prototypes, reference));
  const cosines = ops.matMul(ml.normalize(prototypes), ml.normalize(reference));
  const isFlipped = ops.and(
    ops.greater(ops.item(distances, 0), mul(FLIP_FACTOR, ops.item(distances, 1))),
    ops.less(ops.item(cosines, 0), ops.item(cosines, 1)),
  );
  const swapped = ops.stack([ops.item(prototypes, 1), ops.item(prototypes, 0)]);
  return {
    prototypes: ops.where(isFlipped, swapped, prototypes),
    isFlipped: ml.indicator(isFlipped),
  };
}

function membersOf(isId: readonly boolean[]): Tensor {
  const flags = [...isId, ...isId.map((flag) => !flag)];
  return ops.tensor(flags.map(Number), [2, isId.length], 'float64');
}

/** Each side's members, less those beyond Tukey's fence from their prototype (Eqs. 6 and 7). */
export function inliersOf(distances: Tensor, isId: readonly boolean[]): Tensor {
  const flags = chunk(ops.numbersOf(distances), isId.length).flatMap((own, side) => {
    const isMember = (row: number) => at(isId, row) === (side === 0);
    const ofMembers = own.filter((_, row) => isMember(row));
    const [q1, q3] = [quantile(ofMembers, 0.25), quantile(ofMembers, 0.75)];
    return own.map((distance, row) => isMember(row) && distance <= q3 + TUKEY_FACTOR * (q3 - q1));
  });
  return ops.tensor(flags.map(Number), distances.shape, 'float64');
}

/** Whether each score lies above the cut with the most variance between its sides (Eq. 5). */
export function splitByOtsu(scores: readonly number[]): boolean[] | undefined {
  const sorted = Float64Array.from(scores).sort();
  const total = sumOf(sorted);
  let best = { variance: 0, threshold: NaN };
  let lowerTotal = 0;
  for (let lower = 1; lower < sorted.length; lower++) {
    const [last, next] = [at(sorted, lower - 1), at(sorted, lower)];
    lowerTotal += last;
    const upper = sorted.length - lower;
    const variance = lower * upper * (lowerTotal / lower - (total - lowerTotal) / upper) ** 2;
    if (next > last && variance > best.variance) {
      best = { variance, threshold: next };
    }
  }
  // Equal scores have no cut.
  return best.variance > 0 ? scores.map((score) => score >= best.threshold) : undefined;
}

/** The mean over the layers (Algorithm 1, line 22). Until they have prototypes, MSP stands. */
function fuse(byMsp: RowScore[], layers: LayerResult[]): StreamBatch {
  const rows = byMsp.map(({ score }, row): RowScore => {
    const own = layers.flatMap(({ scores }) => scores?.[row] ?? []);
    const notes = Object.fromEntries(own.map((value, layer) => [`tap${layer + 1}`, value]));
    return { score: own.length > 0 ? meanOf(own) : score, notes };
  });
  const isId = splitByOtsu(rows.map(({ score }) => score)) ?? [];
  const alignments = layers.flatMap(({ alignment }) => alignment ?? []);
  return {
    rows: rows.map((own, row) =>
      isId[row] === false ? { ...own, veto: 'in the lower part of its batch' } : own,
    ),
    measures: {
      flagged: isId.filter((flag) => !flag).length,
      flips: layers.filter(({ isFlipped }) => isFlipped).length,
      ...(alignments.length > 0 && { alignment: meanOf(alignments) }),
    },
  };
}

async function truePrototypes(device: ops.Device, stream: StreamBatch[], layer: number) {
  const sides = stream.flatMap(({ isId = [] }) => isId.map((flag) => Number(!flag)));
  const all = stream.flatMap(({ rows }) => rows);
  return new Set(sides).size < 2 ? undefined : ml.groupMeans(device, vectorsOf(all, layer), sides);
}

function vectorsOf(rows: RowScore[], layer: number): Tensor {
  return ml.stackRows(rows.map(({ vectors = [] }) => at(vectors, layer)));
}
