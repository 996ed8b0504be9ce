import {
  add,
  clip,
  type Compiled,
  type Device,
  div,
  floatsOf,
  logSumExp,
  matMul,
  mean,
  mul,
  numberOf,
  reshape,
  type Shape,
  softmax,
  square,
  sub,
  sum,
  type Tensor,
  tensor,
  transpose,
  type Value,
  zerosLike,
} from '@shiftwork/engine';
import { at, InputError, productOf, range } from '@shiftwork/protocol';
import { rowOf, stackRows, takeRows } from '../../adversarial/threat/rows';

/** A blur of 0.05, squared. */
const FINAL_SMOOTHING = 0.0025;

/** Halved from about the largest cost, and then held. */
const SMOOTHINGS = [8, 7, 6, 5, 4, 3, 2, 1, 0, 0, 0].map((power) => FINAL_SMOOTHING * 2 ** power);

/** Each pair of images takes matrices with this number squared of entries. */
const MOST_PIXELS = 64 * 64;

/** Sinkhorn's iterations, in logs, between clouds of colours: [channels, pixels] each. */
function transport(from: Value, to: Value) {
  const halfSquares = (cloud: Value) => mul(sum(square(cloud), { axes: [0], keep: true }), 0.5);
  const costsOf = (rows: Value, columns: Value) =>
    sub(add(transpose(halfSquares(rows)), halfSquares(columns)), matMul(transpose(rows), columns));
  const [forth, back] = [costsOf(from, to), costsOf(to, from)];
  const softMinimum = (costs: Value, potential: Value, smoothing: number) => {
    const total = logSumExp(div(sub(potential, costs), smoothing), { axes: [1] });
    return mul(sub(total, Math.log(potential.size)), -smoothing);
  };
  let ofFrom = zerosLike(sum(from, { axes: [0] }));
  let ofTo = ofFrom;
  for (const smoothing of SMOOTHINGS) {
    ofFrom = softMinimum(forth, ofTo, smoothing);
    ofTo = softMinimum(back, ofFrom, smoothing);
  }
  const shares = softmax(div(sub(ofTo, forth), FINAL_SMOOTHING));
  return { cost: add(mean(ofFrom), mean(ofTo)), destinations: matMul(to, transpose(shares)) };
}

/** Optimal transport between the colours of images of one shape, wherever their pixels lie. */
export class ColourTransport {
  private readonly costOf: Compiled<[Tensor, Tensor], Value>;
  private readonly move: Compiled<[Tensor, Tensor], Value>;

  constructor(
    device: Device,
    private readonly shape: Shape,
  ) {
    if (productOf(shape.slice(1)) > MOST_PIXELS) {
      const fault = `It transports the colours of at most ${MOST_PIXELS} pixels`;
      throw new InputError(`${fault}, not ${shape.slice(1).join('x')}. Choose "oap-guided".`);
    }
    const toCloud = (image: Value) => reshape(image, [at(shape, 0), -1]);
    this.costOf = device.compile(([from, to]) => transport(toCloud(from), toCloud(to)).cost);
    this.move = device.compile(([image, palette]) => {
      const cloud = toCloud(image);
      const wanted = transport(cloud, toCloud(palette)).destinations;
      return clip(add(cloud, sub(wanted, transport(cloud, cloud).destinations)), 0, 1);
    });
  }

  /** Gives a function from one image to its Sinkhorn divergence from each anchor. */
  async divergencesFrom(anchors: Tensor): Promise<(image: Tensor) => Promise<number[]>> {
    const known: { anchor: Tensor; ownCost: number }[] = [];
    for (const anchor of imagesOf(anchors)) {
      known.push({ anchor, ownCost: await this.cost(anchor, anchor) });
    }
    return async (image) => {
      const imageCost = await this.cost(image, image);
      const divergences: number[] = [];
      for (const { anchor, ownCost } of known) {
        divergences.push((await this.cost(image, anchor)) - (imageCost + ownCost) / 2);
      }
      return divergences;
    };
  }

  /** Gives a function from a batch to the anchor of least divergence from each of its images. */
  async nearestAmong(anchors: Tensor): Promise<(images: Tensor) => Promise<Tensor>> {
    const divergencesOf = await this.divergencesFrom(anchors);
    return async (images) => {
      const nearest: number[] = [];
      for (const image of imagesOf(images)) {
        const divergences = await divergencesOf(image);
        nearest.push(divergences.indexOf(Math.min(...divergences)));
      }
      return takeRows(anchors, nearest);
    };
  }

  /** Each image in the colours of its own palette. */
  async recolour(images: Tensor, palettes: Tensor): Promise<Tensor> {
    const recoloured: Float32Array[] = [];
    for (const [row, image] of imagesOf(images).entries()) {
      recoloured.push(floatsOf(await this.move([image, tensor(rowOf(palettes, row))])));
    }
    return stackRows(recoloured, this.shape);
  }

  private async cost(from: Tensor, to: Tensor): Promise<number> {
    return numberOf(await this.costOf([from, to]));
  }
}

function imagesOf(batch: Tensor): Tensor[] {
  return range(at(batch.shape, 0)).map((row) => tensor(rowOf(batch, row)));
}
