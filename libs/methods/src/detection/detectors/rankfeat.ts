import {
  add,
  cast,
  constant,
  div,
  maximum,
  numbersOf,
  reshape,
  square,
  sub,
  sum,
  swapLastAxes,
  type Tensor,
  tensor,
  type Value,
  zerosLike,
} from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import {
  at,
  entry,
  InputError,
  mapValues,
  numeric,
  prefixKeys,
  productOf,
  wholeNumber,
} from '@shiftwork/protocol';
import { standardNormals } from '@shiftwork/random';
import { z } from 'zod';
import { energyScore } from '../logit-scores';
import { lengthOf } from '../maths/distances';
import { compileExactSolver, partAlong, partByIteration } from '../maths/singular';
import { asMatrices, inForm, inputsOf, type Readings } from '../network/readings';
import { findTap, layoutSchema, type Tap, tapsSchema } from '../network/taps';
import { defineDetector, detectorOf } from './detector';
import { temperatureOption } from './logits';

const options = {
  taps: tapsSchema
    .prefault('last')
    .describe('The maps to edit. Each gets a pass of its own, and the logits are averaged.'),
  layout: layoutSchema,
  solver: z.enum(['power', 'exact']).default('power').describe('Finds the singular vectors.'),
  iterations: numeric(z.number().int().min(2).max(200)).default(20).describe('Of "power".'),
  rank: wholeNumber.default(1).describe('How many of the strongest components to remove.'),
  keep: z.boolean().default(false).describe('Keep those components and remove the rest instead.'),
  temperature: temperatureOption(1),
};

type Options = z.output<z.ZodObject<typeof options>>;

/** For each tap: the singular vectors from the exact solver, or the starts of power iteration. */
type Vectors = Tensor[];

type Given = { seen: Record<string, Tensor>; vectors: Vectors };
type Scored = { scores: Value; measures: Record<string, Value> };

/** "RankFeat: Rank-1 Feature Removal for Out-of-distribution Detection" */
export const rankFeat = defineDetector({
  name: 'rankfeat',
  description: 'The energy, after the strongest rank-1 part of a late feature map is removed.',
  options,
  create(chosen, { classifier, device }) {
    const taps = chosen.taps.map((written) => findTap(classifier, written, chosen.layout));
    taps.forEach((tap) => requireEditable(tap, chosen.rank));
    const count = Math.max(chosen.rank, 1);
    const solvers = taps.map((tap) => compileExactSolver(device, (map) => wideMatrices(map, tap)));
    const solve = async (seen: Record<string, Tensor>) => {
      const vectors: Vectors = [];
      for (const [index, solver] of solvers.entries()) {
        vectors.push(await solver(entry(seen, mapName(index)), count));
      }
      return vectors;
    };
    const run = device.compile<Given, Scored>(({ seen, vectors }) => {
      const { logits, measures } = editedPasses(classifier, taps, chosen, seen, vectors);
      return { scores: energyScore(cast(logits, 'float64'), chosen.temperature), measures };
    });
    const express = (seen: Record<string, Value>, starts: Vectors) => {
      const { logits } = editedPasses(classifier, taps, chosen, seen, starts.map(constant));
      return energyScore(logits, chosen.temperature);
    };
    return detectorOf<string, Vectors>({
      reads: readingsOf(classifier, taps),
      // One start serves all rows, so that no score depends on its batch.
      fit({ random }) {
        const shapes = taps.map((tap) => [count, Math.min(...sidesOf(tap))]);
        const draw = (shape: number[]) => tensor(standardNormals(random, productOf(shape)), shape);
        return Promise.resolve(shapes.map(draw));
      },
      async judge(seen, starts) {
        const vectors = chosen.solver === 'exact' ? await solve(seen) : starts;
        const { scores, measures } = await run({ seen, vectors });
        const columns = mapValues(measures, numbersOf);
        return numbersOf(scores).map((score, row) => ({
          score,
          measures: mapValues(columns, (column) => at(column, row)),
        }));
      },
      express: chosen.solver === 'power' ? express : undefined,
    });
  },
});

const mapName = (index: number) => `tap${index + 1}`;

function readingsOf(classifier: Classifier, taps: Tap[]): Readings {
  const maps = taps.map(
    ({ name }, index) => [mapName(index), { activation: name, form: 'whole' }] as const,
  );
  return { inputs: inputsOf(classifier), ...Object.fromEntries(maps) };
}

/** A tap cuts the graph, so the layers before it drop out of its pass. */
function editedPasses(
  classifier: Classifier,
  taps: Tap[],
  chosen: Options,
  seen: Record<string, Value>,
  vectors: Value[],
) {
  const measures: Record<string, Value> = {};
  const passes = taps.map((tap, index) => {
    const name = mapName(index);
    const { edited, measured } = editMap(entry(seen, name), tap, at(vectors, index), chosen);
    Object.assign(measures, prefixKeys(name, measured));
    return classifier.logits(entry(seen, 'inputs'), { edit: { [tap.name]: () => edited } });
  });
  return { logits: div(passes.reduce(add), passes.length), measures };
}

function editMap(map: Value, tap: Tap, vectors: Value, chosen: Options) {
  const matrices = wideMatrices(map, tap);
  const { part, strength, change } =
    chosen.solver === 'exact'
      ? partAlong(matrices, vectors)
      : partByIteration(matrices, vectors, chosen.iterations);
  const leading = chosen.rank === 0 ? zerosLike(part) : part;
  const left = chosen.keep ? leading : sub(matrices, leading);
  const edited = reshape(isTall(tap) ? swapLastAxes(left) : left, map.shape);

  const squares = sum(square(matrices), { axes: [1, 2] });
  const pooledLength = (whole: Value) => lengthOf(inForm(whole, tap.layout));
  const measured = {
    s1: strength,
    share: div(square(strength), maximum(squares, 1e-30)),
    pooledLeft: div(pooledLength(edited), maximum(pooledLength(map), 1e-30)),
    ...(change && { change }),
  };
  return { edited, measured };
}

/** Singular values ignore a transposition, and the shorter side makes the smaller problem. */
function wideMatrices(map: Value, tap: Tap): Value {
  const matrices = asMatrices(map, tap.layout);
  return isTall(tap) ? swapLastAxes(matrices) : matrices;
}

function isTall(tap: Tap): boolean {
  const [height, width] = sidesOf(tap);
  return height > width;
}

function sidesOf({ shape, layout }: Tap): [number, number] {
  const split = layout === 'channels-first' ? 1 : -1;
  return [productOf(shape.slice(0, split)), productOf(shape.slice(split))];
}

function requireEditable(tap: Tap, rank: number): void {
  if (!tap.isCut) {
    const fault = `A skip connection goes round "${tap.name}"`;
    throw new InputError(`${fault}. Tap the sum after it, or give a stage's number.`);
  }
  if (Math.min(...sidesOf(tap)) <= Math.max(rank, 1)) {
    const fault = `"${tap.name}" is a matrix of ${sidesOf(tap).join(' by ')}, so nothing would be left`;
    throw new InputError(`${fault}. Tap a feature map before the pooling, or lower "rank".`);
  }
}
