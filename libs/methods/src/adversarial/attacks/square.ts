import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Value } from '@shiftwork/engine';
import { asColumn, chooseRows, indicator, jit, norm, type Norm, rowNorms } from '@shiftwork/ml';
import { count, positiveFraction } from '@shiftwork/spec';
import { range } from '@shiftwork/util';
import { cascade, defineAttack, restarts, withRestarts } from './attack';
import { margin } from './losses';
import type { AttackRun, TargetModel } from './target-model';

// A square is a mask over the image, so one graph serves every place and size of it.

/** The shares of all queries after which the squares' area halves. */
const HALVINGS = [0.001, 0.005, 0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8];
/** Along the shorter side, in the first L2 change. */
const TILES = 5;
/** Looking whether every row is fooled makes the host wait for the device. */
const QUERIES_PER_CHECK = 10;

const OVER_PLANE = { axes: [2, 3], keep: true };

/** How the change delta to each image is drawn, from that row's key. */
interface Sampler {
  /** The side of the squares, where the schedule asks for another. */
  side(wanted: number): number;
  start(images: Value, keys: Value, eps: number): Value;
  redraw(delta: Value, side: Value, keys: Value, eps: number): Value;
}

/** 0, 1, 2 and so on, along one of four axes. */
function positions(length: number, axis: number): Value {
  return ops.constant(ops.tensor(range(length), [1, 1, 1, 1].with(axis, length)));
}

/** From two numbers in [-1, 1] for each row: each pixel's place in a square, and its mask. */
function placeSquare(images: Value, side: Value, draws: Value) {
  function along(axis: number) {
    const room = sub(images.dimension(axis), side);
    const share = div(add(ops.slice(draws, 1, axis - 2, axis - 1), 1), 2);
    const corner = ops.minimum(ops.floor(mul(share, add(room, 1))), room);
    return sub(positions(images.dimension(axis), axis), corner);
  }
  const inside = (place: Value) =>
    mul(indicator(ops.less(-1, place)), indicator(ops.less(place, side)));
  const [down, across] = [along(2), along(3)];
  return { down, across, mask: mul(inside(down), inside(across)) };
}

/** Vertical stripes of ±eps at first, and then squares of one such value in each channel. */
const linf: Sampler = {
  side: (wanted) => wanted,
  start: (images, keys, eps) =>
    mul(ops.sign(ops.uniformNoise(keys, images.shape.slice(1).with(1, 1))), eps),
  redraw(delta, side, keys, eps) {
    const channels = delta.dimension(1);
    const draws = ops.uniformNoise(keys, [2 + channels, 1, 1]);
    const { mask } = placeSquare(delta, side, draws);
    const signs = ops.sign(ops.slice(draws, 1, 2, 2 + channels));
    // Asking about the same image again would waste a query.
    const agreeing = mul(signs, ops.sum(mul(ops.sign(delta), mask), OVER_PLANE));
    const isAsBefore = ops.equal(
      ops.sum(agreeing, { axes: [1], keep: true }),
      mul(ops.square(side), channels),
    );
    return ops.blend(delta, mul(signs, ops.where(isAsBefore, -eps, eps)), mask);
  },
};

/** The paper's eta: a peak above a trough, each of concentric rectangles. No side exceeds `most`. */
function peakAndTrough(down: Value, across: Value, side: Value, most: number): Value {
  const half = ops.floor(div(side, 2));
  const rings = ops.constant(ops.tensor(range(most)));
  const terms = div(indicator(ops.less(rings, add(half, 1))), ops.square(add(rings, 1)));
  // The sum of 1 / (k + 1)^2 over the rings k from this distance outwards.
  function level(place: Value, center: Value): Value {
    const distance = ops.abs(sub(place, center));
    const counted = indicator(ops.less(asColumn(distance), add(rings, 1)));
    return ops.reshape(ops.sum(mul(counted, terms), { axes: [1] }), distance.shape);
  }
  const isPeak = ops.less(down, half);
  const center = ops.floor(div(ops.where(isPeak, half, add(side, half)), 2));
  return mul(ops.minimum(level(down, center), level(across, half)), ops.where(isPeak, 1, -1));
}

/** Eta, transposed and negated where one draw and the other are below zero. */
function drawEta(down: Value, across: Value, side: Value, draws: [Value, Value], most: number) {
  const upright = peakAndTrough(down, across, side, most);
  const transposed = peakAndTrough(across, down, side, most);
  return mul(ops.blend(upright, transposed, indicator(ops.less(draws[0], 0))), ops.sign(draws[1]));
}

const unitPlanes = (values: Value) => div(values, norm(values, OVER_PLANE));

/** Tiles of eta at first. Then all that two squares hold, and any unused budget, goes to the first. */
const l2: Sampler = {
  side: (wanted) => Math.max(3, wanted | 1),
  start(images, keys, eps) {
    const [height, width] = ops.planeOf(images.shape);
    const side = Math.max(1, Math.floor(Math.min(height, width) / TILES));
    const [rows, columns] = [Math.floor(height / side), Math.floor(width / side)];
    const draws = ops.uniformNoise(keys, [2, images.dimension(1) * rows * columns]);
    const perTile = (index: number) =>
      ops.reshape(ops.slice(draws, 1, index, index + 1), [-1, 1, columns, 1]);
    const [down, across] = [positions(side, 1), positions(side, 3)];
    const tiles = drawEta(down, across, ops.toValue(side), [perTile(0), perTile(1)], side);
    const tiled = ops.reshape(tiles, [-1, images.dimension(1), rows * side, columns * side]);
    const spare = [0, 0, height % side, width % side];
    const border = (round: (half: number) => number) => spare.map((all) => round(all / 2));
    return ops.pad(mul(tiled, div(eps, rowNorms(tiled))), border(Math.floor), border(Math.ceil));
  },
  redraw(delta, side, keys, eps) {
    const channels = delta.dimension(1);
    const draws = ops.uniformNoise(keys, [4 + 2 * channels, 1, 1]);
    const perChannel = (first: number) => ops.slice(draws, 1, first, first + channels);
    const { down, across, mask } = placeSquare(delta, side, draws);
    const both = ops.maximum(mask, placeSquare(delta, side, ops.slice(draws, 1, 2, 4)).mask);
    const most = Math.min(...ops.planeOf(delta.shape));
    const eta = drawEta(down, across, side, [perChannel(4), perChannel(4 + channels)], most);
    const direction = unitPlanes(add(unitPlanes(mul(eta, mask)), unitPlanes(mul(delta, mask))));
    const unused = div(ops.relu(sub(eps ** 2, ops.square(rowNorms(delta)))), channels);
    const available = ops.sqrt(add(ops.sum(mul(ops.square(delta), both), OVER_PLANE), unused));
    return add(mul(delta, sub(1, both)), mul(direction, available));
  },
};

export const SAMPLERS: Record<Norm, Sampler> = { linf, l2 };

/** The best points so far, and those to ask about next. */
type State = Record<'best' | 'margins' | 'candidates', Value>;
type Query = Record<'images' | 'labels' | 'logits' | 'side' | 'keys', Value>;

export const squareAttack = defineAttack({
  name: 'square',
  description: 'A random search that redraws squares of the change. It needs no gradients.',
  paper: {
    title: 'Square Attack: a query-efficient black-box adversarial attack via random search',
    url: 'https://arxiv.org/abs/1912.00049',
    code: 'https://github.com/max-andr/square-attack',
  },
  options: {
    queries: count.default(5000).describe('Predictions asked for each image, in each run.'),
    horizon: count
      .optional()
      .describe('The queries over which the squares shrink. By default, as many as there are.'),
    area: positiveFraction
      .default(0.8)
      .describe('The share of the image that the first squares cover.'),
    restarts,
    cascade,
  },
  create(options, { ball, device }) {
    const sampler = SAMPLERS[ball.norm];
    const moved = (images: Value, delta: Value) => ball.project(add(images, delta), images);
    const start = jit(device, (images: Value, keys: Value) =>
      moved(images, sampler.start(images, keys, ball.radius)),
    );
    // Keeps each candidate that lowers the margin, and draws the next.
    const advance = jit(device, (state: State, query: Query) => {
      const { images, labels, logits, side, keys } = query;
      const margins = margin(logits, labels);
      const isLower = indicator(ops.less(margins, state.margins));
      const best = chooseRows(isLower, state.candidates, state.best);
      return {
        best,
        margins: chooseRows(isLower, margins, state.margins),
        candidates: moved(images, sampler.redraw(sub(best, images), side, keys, ball.radius)),
      };
    });

    function sideAt(query: number, shape: ops.Shape): number {
      const [height, width] = ops.planeOf(shape);
      const progress = query / (options.horizon ?? options.queries);
      const halvings = HALVINGS.filter((share) => progress > share).length;
      const wanted = Math.round(Math.sqrt((options.area / 2 ** halvings) * height * width));
      return Math.min(sampler.side(Math.max(1, wanted)), height, width);
    }

    const searchOf = (model: TargetModel) => async (run: AttackRun) => {
      const { images, labels, randoms } = run;
      const state = device.hold<State>({
        best: images,
        margins: ops.filled(labels.shape, Infinity),
        candidates: start(images, ops.noiseKeys(randoms)),
      });
      const readFooled = async () =>
        ops.numbersOf(await device.read(state.current.margins)).map((lead) => Number(lead < 0));
      for (let query = 1; query <= options.queries; query++) {
        await device.scope(async () => {
          const logits = await model.logits(state.current.candidates, randoms);
          const next = {
            side: ops.scalar(sideAt(query, images.shape)),
            keys: ops.noiseKeys(randoms),
          };
          state.replace(advance(state.current, { images, labels, logits, ...next }));
        });
        if (query % QUERIES_PER_CHECK === 1 && !(await readFooled()).includes(0)) {
          break;
        }
      }
      return { points: state.current.best, fooled: ops.tensor(await readFooled()) };
    };

    return {
      access: 'black-box',
      cascades: options.cascade,
      calls: options.restarts * options.queries,
      run: (model, batch) =>
        withRestarts(device, batch, { runs: options.restarts, search: searchOf(model) }),
    };
  },
});
