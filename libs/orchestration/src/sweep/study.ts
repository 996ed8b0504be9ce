import type { ChildState } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import {
  type Position,
  propose,
  type Sampler,
  samplers,
  type SearchContext,
  Space,
} from '@shiftwork/search';
import { seedsOf, signOf, type SweepSpec } from './params';
import { type RunNote, Trial } from './trial';

/** A sweep's trials so far, and the choice of the next. */
export class Study {
  readonly space: Space;
  readonly sampler: Sampler;
  readonly seeds: (number | undefined)[];
  /** In the order of their creation. */
  readonly trials: Trial[] = [];
  readonly running = new Set<Trial>();
  best?: Trial;
  /** Whether every point of the space has a trial. */
  isUsedUp = false;

  private readonly search: SearchContext;
  private readonly byNumber = new Map<number, Trial>();
  private readonly identities = new Set<string>();
  private lowestFree = 0;

  constructor(readonly spec: SweepSpec) {
    this.space = new Space(spec.params.space);
    this.search = { space: this.space, random: Random.keyed(spec.seed, 'sweep') };
    this.sampler = samplers.create(spec.params.search, this.search);
    this.seeds = seedsOf(spec);
  }

  /** How many trials there will be in the end, as far as is known. */
  get total(): number {
    const isClosed = this.isUsedUp || this.hasReachedTarget();
    return isClosed ? this.trials.length : Math.min(this.spec.params.trials, this.space.size);
  }

  observe(child: ChildState): Trial {
    const note = child.note as RunNote;
    const trial = this.byNumber.get(note.trial) ?? this.add(note.trial, note.position);
    trial.observe(note.run, child);
    if (trial.status === 'running') {
      this.running.add(trial);
    } else {
      this.running.delete(trial);
    }
    if (trial.loss !== undefined && (!this.best || byRank(trial, this.best) < 0)) {
      this.best = trial;
    }
    return trial;
  }

  /** Adds a trial at a new point, unless the sweep has all that it should. */
  openTrial(): Trial | undefined {
    if (this.trials.length >= this.total) {
      return undefined;
    }
    // A retry removes the trials that could not even be created, which leaves gaps.
    while (this.byNumber.has(this.lowestFree)) {
      this.lowestFree += 1;
    }
    const position = propose(this.sampler, this.search, this.lowestFree, {
      count: this.trials.length,
      has: (identity) => this.identities.has(identity),
      history: () => this.trials.flatMap((trial) => trial.observation() ?? []),
    });
    this.isUsedUp = !position;
    return position && this.add(this.lowestFree, position);
  }

  hasReachedTarget(): boolean {
    const { objective } = this.spec.params;
    const loss = this.best?.loss ?? Infinity;
    return objective?.target !== undefined && loss <= signOf(objective) * objective.target;
  }

  private add(number: number, position: Position): Trial {
    const trial = new Trial(number, position, this.seeds.length, this.spec.params);
    this.trials.push(trial);
    this.running.add(trial);
    this.byNumber.set(number, trial);
    this.identities.add(this.space.identify(position));
    return trial;
  }
}

/** The best first. Ties, and trials without a result, go by their numbers. */
export function byRank(first: Trial, second: Trial): number {
  const lossOf = ({ loss }: Trial) => loss ?? Number.MAX_VALUE;
  return lossOf(first) - lossOf(second) || first.number - second.number;
}
