import { type ChildState, isFinal, lookUp, meanOf } from '@shiftwork/protocol';
import { Curve, type Observation, type Position, type Reading } from '@shiftwork/search';
import { type SweepSpec, signOf } from './params';

export type TrialStatus = 'running' | 'succeeded' | 'pruned' | 'failed' | 'cancelled';

/** What a sweep stores on each child, and all that it needs to know the child again. */
export interface RunNote {
  version: 1;
  trial: number;
  position: Position;
  /** An index into the sweep's seeds. */
  run: number;
}

type Run = Omit<ChildState, 'curve' | 'note' | 'key'> & { readings: Reading[] };

/** One point of the space, with a run for each seed. */
export class Trial {
  /** By the index of their seed. One that has not been created is missing. */
  readonly runs: (Run | undefined)[];
  status: TrialStatus = 'running';
  curve = new Curve([]);

  constructor(
    readonly number: number,
    readonly position: Position,
    seeds: number,
    private readonly params: SweepSpec['params'],
  ) {
    this.runs = Array.from({ length: seeds }, () => undefined);
  }

  observe(index: number, { id, status, summary, outputs, warnings, error, curve }: ChildState) {
    const readings = this.toReadings(curve);
    this.runs[index] = { id, status, summary, outputs, warnings, error, readings };
    this.status = this.deriveStatus();
    const counted = this.runs.filter((run) => run?.status !== 'failed');
    this.curve = new Curve(counted.map((run) => run?.readings ?? []));
  }

  get created(): Run[] {
    return this.runs.filter((run) => run !== undefined);
  }

  get unfinished(): Run[] {
    return this.created.filter(({ status }) => !isFinal(status));
  }

  get succeeded(): Run[] {
    return this.created.filter(({ status }) => status === 'succeeded');
  }

  /** The objective of each seed that has finished with one. */
  get values(): number[] {
    return this.succeeded.flatMap((run) => this.valueOf(run) ?? []);
  }

  /** Only a trial whose seeds have all given a value has one, so only such a trial can be best. */
  get loss(): number | undefined {
    const { objective } = this.params;
    const isRanked = objective && this.status === 'succeeded';
    return isRanked ? signOf(objective) * meanOf(this.values) : undefined;
  }

  /** Why it has no result. */
  get reason(): string | undefined {
    const culprit = this.created.find(({ status }) => status === this.status);
    if (this.status === 'failed' && !culprit) {
      return `"${this.params.objective?.metric}" was not reported, or was not a finite number.`;
    }
    return culprit?.error?.message;
  }

  /** A cancelled trial, or one whose workers were lost, says nothing about its point. */
  observation(): Observation | undefined {
    const { position, status, loss } = this;
    if (loss !== undefined) {
      return { position, state: 'complete', loss };
    }
    if (status === 'cancelled' || this.created.some(({ error }) => error?.code === 'transient')) {
      return undefined;
    }
    const { reached } = this.curve;
    const last = this.curve.lossAt(reached);
    if (status === 'pruned' && Number.isFinite(last)) {
      return { position, state: 'pruned', loss: last, reached };
    }
    return { position, state: status === 'running' ? 'pending' : 'failed' };
  }

  private deriveStatus(): TrialStatus {
    if (this.runs.some((run) => !run || !isFinal(run.status))) {
      return 'running';
    }
    const endings = ['pruned', 'failed', 'cancelled'] as const;
    const ending = endings.find((status) => this.created.some((run) => run.status === status));
    const lacksValues = this.params.objective && this.values.length < this.runs.length;
    return ending ?? (lacksValues ? 'failed' : 'succeeded');
  }

  private valueOf({ summary }: Run): number | undefined {
    const value = lookUp(summary, this.params.objective?.metric ?? '');
    return Number.isFinite(value) ? value : undefined;
  }

  private toReadings(points: ChildState['curve']): Reading[] {
    const { objective, stopping } = this.params;
    const readings = points.map(({ step, value }, index) => ({
      position: stopping?.unit === 'step' ? step : index + 1,
      loss: signOf(objective) * value,
    }));
    return readings.sort((first, second) => first.position - second.position);
  }
}
