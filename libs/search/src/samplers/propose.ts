import type { Position } from '../space/space';
import type { Observation, Sampler, SearchContext } from './sampler';

const SPARE_DRAWS = 2000;

export interface Tried {
  count: number;
  /** Takes what `Space.identify` gives. */
  has(identity: string): boolean;
  history(): Observation[];
}

/** A position whose point has not been tried, or nothing once the space is used up. */
export function propose(
  sampler: Sampler,
  context: SearchContext,
  trial: number,
  tried: Tried,
): Position | undefined {
  const { space } = context;
  if (tried.count >= space.size) {
    return undefined;
  }
  const isNew = (position: Position) => !tried.has(space.identify(position));
  const suggested = sampler.suggest(trial, () => tried.history()).find(isNew);
  return suggested ?? findSpare(context, trial, isNew);
}

function findSpare(
  { space, random }: SearchContext,
  trial: number,
  isNew: (position: Position) => boolean,
): Position | undefined {
  const draws = random.fork('spare', trial);
  // Draws would seldom hit the last few points of a grid, so a walk through it follows them.
  const walk = Number.isFinite(space.size) ? space.size : 0;
  for (let index = -SPARE_DRAWS; index < walk; index++) {
    const position = index < 0 ? space.draw(draws) : space.gridPosition(index);
    if (isNew(position)) {
      return position;
    }
  }
  return undefined;
}
