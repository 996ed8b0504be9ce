import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { standardNormals } from '@shiftwork/random';
import { integerBetween, type OptionsOf, wholeNumber } from '@shiftwork/spec';
import {
  at,
  entry,
  flattenKeys,
  InputError,
  inTurn,
  mapValues,
  productOf,
  range,
} from '@shiftwork/util';
import { z } from 'zod';
import { defineDetector, detectorOf } from './detector';
import { temperatureOption } from './logits';

// Each row's feature map is a matrix X = U S V^T (Eq. 2), turned so that it is no taller than wide.

const options = {
  taps: ml.tapsSchema
    .prefault('last')
    .describe('The maps to edit. Each gets a pass of its own, and the logits are averaged.'),
  layout: ml.layoutSchema,
  solver: z.enum(['power', 'exact']).default('power').describe('Finds the singular vectors.'),
  iterations: integerBetween(2, 200).default(20).describe('Of "power".'),
  rank: wholeNumber.default(1).describe('How many of the strongest components to remove.'),
  keep: z.boolean().default(false).describe('Keep those components and remove the rest instead.'),
  temperature: temperatureOption(1),
};

type Values = Record<string, Value>;

/** logsumexp of the logits that X - s_1 u_1 v_1^T leads to (Eqs. 3 and 4). */
export const rankFeat = defineDetector({
  name: 'rankfeat',
  description: 'The energy, after the strongest rank-1 part of a late feature map is removed.',
  paper: {
    title: 'RankFeat: Rank-1 Feature Removal for Out-of-distribution Detection',
    url: 'https://arxiv.org/abs/2209.08590',
    code: 'https://github.com/KingJamesSong/RankFeat',
  },
  options,
  create(chosen, { classifier, device }) {
    const taps = chosen.taps.map((written) => ml.findTap(classifier, written, chosen.layout));
    taps.forEach((tap) => requireEditable(tap, chosen.rank));
    const count = Math.max(chosen.rank, 1);
    const named = Object.fromEntries(taps.map((tap, index) => [`tap${index + 1}`, tap]));
    const maps = mapValues(named, ({ name }): ml.Reading => ({ activation: name, form: 'whole' }));

    /** `vectors` has for each tap the exact solver's, or the starts of power iteration. */
    function forward(seen: Values, vectors: Value[], dtype: Value['dtype']) {
      const edits = mapValues(named, (tap, name) =>
        editMap(entry(seen, name), tap, at(vectors, taps.indexOf(tap)), chosen),
      );
      // A tap cuts the graph, so the layers before it drop out of its pass.
      const passes = Object.values(edits).map(({ edited }, index) =>
        classifier.logits(entry(seen, 'inputs'), {
          edit: { [at(taps, index).name]: () => edited },
        }),
      );
      const logits = ops.cast(div(passes.reduce(add), passes.length), dtype);
      const measures = flattenKeys(mapValues(edits, ({ measured }) => measured));
      return { scores: ml.energyScore(logits, chosen.temperature), measures };
    }
    const run = ml.jit(device, (seen: Values, vectors: Value[]) =>
      forward(seen, vectors, 'float64'),
    );
    const gramsOf = ml.jit(device, (seen: Values) =>
      Object.entries(named).map(([name, tap]) => {
        const matrices = ops.cast(wideMatrices(entry(seen, name), tap), 'float64');
        return ops.matMul(matrices, ops.swapLastAxes(matrices));
      }),
    );
    const solve = async (seen: Record<string, ops.AnyTensor>) =>
      inTurn(await device.read(gramsOf(seen)), (grams) =>
        leftSingularVectors(device, grams, count),
      );

    return detectorOf<string, Tensor[]>({
      reads: { inputs: ml.inputsOf(classifier), ...maps },
      // One start serves all rows, so that no score depends on its batch.
      fit({ random }) {
        const shapes = taps.map((tap) => [count, Math.min(...sidesOf(tap))]);
        const draw = (shape: number[]) =>
          ops.tensor(standardNormals(random, productOf(shape)), shape);
        return Promise.resolve(shapes.map(draw));
      },
      scorer: (starts) => async (seen) => {
        const vectors = chosen.solver === 'exact' ? await solve(seen) : starts;
        const { scores, measures } = await device.read(run(seen, vectors));
        const columns = mapValues(measures, ops.numbersOf);
        return ops.numbersOf(scores).map((score, row) => ({
          score,
          measures: mapValues(columns, (column) => at(column, row)),
        }));
      },
      ...(chosen.solver === 'power' && {
        express: (seen, starts) => forward(seen, starts.map(ops.constant), 'float32').scores,
      }),
    });
  },
});

/** Eq. 3, with what it did to the map. */
function editMap(map: Value, tap: ml.Tap, vectors: Value, chosen: OptionsOf<typeof options>) {
  const matrices = wideMatrices(map, tap);
  const { part, s1, change } =
    chosen.solver === 'exact'
      ? partAlong(matrices, vectors)
      : partByIteration(matrices, vectors, chosen.iterations);
  const leading = chosen.rank === 0 ? ops.zerosLike(part) : part;
  const left = chosen.keep ? leading : sub(matrices, leading);
  const edited = ops.reshape(isTall(tap) ? ops.swapLastAxes(left) : left, map.shape);

  const squares = ops.sum(ops.square(matrices), { axes: [1, 2] });
  const pooledNorm = (whole: Value) => ml.norm(ml.inForm(whole, tap.layout));
  const measured = {
    s1,
    share: div(ops.square(s1), ops.maximum(squares, 1e-30)),
    pooledLeft: div(pooledNorm(edited), ops.maximum(pooledNorm(map), 1e-30)),
    ...(change && { change }),
  };
  return { edited, measured };
}

interface LeadingPart {
  /** The matrices' strongest components. */
  part: Value;
  s1: Value;
  /** How far the first right singular vector moved in the last iteration, if there were any. */
  change?: Value;
}

/** [rows, count, height], from each row's X X^T. */
export async function leftSingularVectors(
  device: ops.Device,
  grams: Tensor,
  count: number,
): Promise<Tensor> {
  const height = at(grams.shape, 1);
  const vectors = await inTurn(range(ml.countRows(grams)), async (row) => {
    const data = grams.data.subarray(row * height ** 2, (row + 1) * height ** 2);
    const spectrum = await ml.spectrumOf(device, { ...grams, shape: [height, height], data });
    return spectrum.vectors.slice(0, count).flatMap((vector) => [...vector]);
  });
  return ops.tensor(vectors.flat(), [ml.countRows(grams), count, height]);
}

export function partAlong(matrices: Value, leftVectors: Value): LeadingPart {
  const components = ops.matMul(leftVectors, matrices);
  const part = ops.matMul(ops.swapLastAxes(leftVectors), components);
  return { part, s1: ops.largest(ml.norm(components), { axes: [1] }) };
}

/** `starts` holds one vector for each component, which is found in what the others have left. */
function partByIteration(matrices: Value, starts: Value, iterations: number): LeadingPart {
  const first = powerIteration(matrices, ops.item(starts, 0), iterations);
  let { part } = first;
  for (const index of range(starts.dimension(0)).slice(1)) {
    part = add(part, powerIteration(sub(matrices, part), ops.item(starts, index), iterations).part);
  }
  return { ...first, part };
}

/** Eq. 5, with each vector as a matrix of one row. */
function powerIteration(matrices: Value, start: Value, iterations: number): LeadingPart {
  const transposed = ops.swapLastAxes(matrices);
  let right = ml.normalize(ops.matMul(ops.reshape(start, [1, 1, -1]), matrices));
  let previous = right;
  for (let iteration = 1; iteration < iterations; iteration++) {
    previous = right;
    right = ml.normalize(ops.matMul(ml.normalize(ops.matMul(right, transposed)), matrices));
  }
  const scaledLeft = ops.matMul(right, transposed);
  return {
    part: mul(ops.swapLastAxes(scaledLeft), right),
    s1: ops.reshape(ml.norm(scaledLeft), [-1]),
    change: ops.reshape(ml.norm(sub(right, previous)), [-1]),
  };
}

/** Singular values ignore a transposition, and the shorter side makes the smaller problem. */
function wideMatrices(map: Value, tap: ml.Tap): Value {
  const matrices = ml.asMatrices(map, tap.layout);
  return isTall(tap) ? ops.swapLastAxes(matrices) : matrices;
}

function isTall(tap: ml.Tap): boolean {
  const [height, width] = sidesOf(tap);
  return height > width;
}

function sidesOf({ shape, layout }: ml.Tap): [number, number] {
  const split = layout === 'channels-first' ? 1 : -1;
  return [productOf(shape.slice(0, split)), productOf(shape.slice(split))];
}

function requireEditable(tap: ml.Tap, rank: number): void {
  if (!tap.isCut) {
    const fault = `A skip connection goes round "${tap.name}"`;
    throw new InputError(`${fault}. Tap the sum after it, or give a stage's number.`);
  }
  if (Math.min(...sidesOf(tap)) <= Math.max(rank, 1)) {
    const fault = `"${tap.name}" is a matrix of ${sidesOf(tap).join(' by ')}, so nothing would be left`;
    throw new InputError(`${fault}. Tap a feature map before the pooling, or lower "rank".`);
  }
}
