import { type Summary, toMetricValue, type MetricValue } from '@shiftwork/protocol';
import type { Reporter } from '../leases/reporter';

export interface LastPoint {
  step: number;
  value: MetricValue;
}

/** A command's metrics, however it reports them, continued across its attempts. */
export class Curves {
  readonly last: Map<string, LastPoint>;
  private readonly unrepeated: Set<string>;
  private readonly rewinds = new Map<string, number>();

  constructor(
    private readonly reporter: Pick<Reporter, 'admitMetric' | 'recordPoint' | 'update' | 'warn'>,
    restored: Record<string, LastPoint> = {},
  ) {
    this.last = new Map(Object.entries(restored));
    this.unrepeated = new Set(this.last.keys());
  }

  record(key: string, step: number, value: number): void {
    if (this.reporter.admitMetric(key)) {
      this.rewind(key, step);
      this.last.set(key, { step, value: toMetricValue(value) });
      this.reporter.recordPoint(key, step, value);
    }
  }

  /** Each metric's last value. One that ended as NaN has none. */
  summary(): Summary {
    const entries = [...this.last].flatMap(([key, { value }]) => {
      if (typeof value === 'number') {
        return [[key, value] as const];
      }
      this.reporter.warn(`"${key}" ended as ${value}, so the summary leaves it out.`);
      return [];
    });
    return Object.fromEntries(entries);
  }

  /** Only a resumed script knows which step its checkpoint was of. Its first point tells. */
  private rewind(key: string, step: number): void {
    // MLflow's default step is 0, so a whole series may stay there.
    const isNumbered = step > 0 || this.last.get(key)?.step !== 0;
    if (this.unrepeated.delete(key) && isNumbered && Number.isSafeInteger(step)) {
      this.rewinds.set(key, step);
      this.reporter.update({ rewinds: Object.fromEntries(this.rewinds) });
    }
  }
}
