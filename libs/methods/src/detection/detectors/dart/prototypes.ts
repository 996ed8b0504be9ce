import {
  blend,
  cast,
  type Device,
  div,
  dot,
  item,
  matMul,
  numberOf,
  numbersOf,
  stack,
  sub,
  sum,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { at, range } from '@shiftwork/protocol';
import { lengthOf, toUnitLength } from '../../maths/distances';
import { splitByOtsu, upperFence } from './splits';

const FLIP_FACTOR = 2;

/** Two rows: the centre of the familiar vectors, and that of the unfamiliar ones. */
export type Centres = Tensor;

type Given<Key extends string> = Record<Key, Tensor>;

/** DART's arithmetic in one layer. */
export class Prototypes {
  private readonly average;
  private readonly measure;
  private readonly move;
  private readonly compare;
  private readonly align;

  constructor(device: Device, alpha: number) {
    this.average = device.compile<Given<'vectors' | 'members'>, Value>(({ vectors, members }) =>
      div(matMul(members, cast(vectors, 'float64')), sum(members, { axes: [1], keep: true })),
    );
    this.measure = device.compile<Given<'vectors' | 'centres'>, Value[]>(({ vectors, centres }) =>
      sidesOf(centres).map((centre) => lengthOf(sub(cast(vectors, 'float64'), centre))),
    );
    this.move = device.compile<Given<'centres' | 'means'>, Value>(({ centres, means }) =>
      blend(means, centres, alpha),
    );
    this.compare = device.compile<
      Given<'centres' | 'means'>,
      Record<'distances' | 'cosines' | 'swapped', Value>
    >(({ centres, means }) => ({
      distances: lengthOf(sub(centres, item(means, 0))),
      cosines: matMul(toUnitLength(centres), toUnitLength(item(means, 0))),
      swapped: stack(sidesOf(centres).reverse()),
    }));
    this.align = device.compile<Centres[], Value>((both) =>
      both.map(axisOf).reduce((first, second) => dot(first, second)),
    );
  }

  /** The means of the rows that are marked as familiar, and of the others. */
  centresOf(vectors: Tensor, isFamiliar: readonly boolean[]): Promise<Centres> {
    return this.meansOf(vectors, [isFamiliar, isFamiliar.map((flag) => !flag)]);
  }

  /** The relative distance score: 1 at the familiar centre, and 0 at the other. */
  async score(vectors: Tensor, centres: Centres): Promise<number[]> {
    const [toFamiliar = [], toUnfamiliar = []] = await this.distances(vectors, centres);
    return toUnfamiliar.map((distance, row) => {
      const total = distance + at(toFamiliar, row);
      return total === 0 ? 0.5 : distance / total;
    });
  }

  /** Moves each centre towards the mean of its side of the batch, less that side's outliers. */
  async update(vectors: Tensor, centres: Centres, scores: number[]): Promise<Centres> {
    const isFamiliar = splitByOtsu(scores);
    if (!isFamiliar) {
      return centres;
    }
    const members = (await this.distances(vectors, centres)).map((distances, side) => {
      const isMember = (row: number) => at(isFamiliar, row) === (side === 0);
      const fence = upperFence(distances.filter((_, row) => isMember(row)));
      return distances.map((distance, row) => isMember(row) && distance <= fence);
    });
    return this.move({ centres, means: await this.meansOf(vectors, members) });
  }

  /** The centres swapped, if the rows that MSP trusts lie much nearer to the unfamiliar one. */
  async flipped(
    vectors: Tensor,
    centres: Centres,
    trusted: boolean[],
  ): Promise<Centres | undefined> {
    const means = await this.centresOf(vectors, trusted);
    const { distances, cosines, swapped } = await this.compare({ centres, means });
    const [ownDistance = 0, otherDistance = 0] = numbersOf(distances);
    const [ownCosine = 0, otherCosine = 0] = numbersOf(cosines);
    return ownDistance > FLIP_FACTOR * otherDistance && ownCosine < otherCosine
      ? swapped
      : undefined;
  }

  /** The cosine between the axes of two pairs of centres. */
  async alignment(centres: Centres, others: Centres): Promise<number> {
    return numberOf(await this.align([centres, others]));
  }

  private async distances(vectors: Tensor, centres: Centres): Promise<number[][]> {
    return (await this.measure({ vectors, centres })).map(numbersOf);
  }

  private meansOf(vectors: Tensor, groups: (readonly boolean[])[]): Promise<Tensor> {
    const shape = [groups.length, at(groups, 0).length];
    return this.average({ vectors, members: tensor(groups.flat().map(Number), shape, 'float64') });
  }
}

function sidesOf(centres: Value): Value[] {
  return range(2).map((side) => item(centres, side));
}

function axisOf(centres: Value): Value {
  return toUnitLength(sub(item(centres, 0), item(centres, 1)));
}
