import {
  LIMITS,
  type LogLine,
  type PointBatch,
  type Report,
  type StoredBlob,
  toMetricValue,
} from '@shiftwork/protocol';
import type { LeaseApi } from './lease-api';

const FLUSH_MS = 200;
/** A steady stream waits longer, since each report is a transaction. */
const STEADY_FLUSH_MS = 1000;
const STEADY_POINTS = 20;
const POINTS_PER_BATCH = 10_000;
const LINES_PER_BATCH = 250;
const LONGEST_WARNING = 2000;

type Latest = Pick<Report, 'progress' | 'tasks' | 'tracked' | 'outputs' | 'rewinds'>;

/** Numbers a lease's metric points and log lines, and sends them in batches, in order. */
export class Reporter {
  private readonly batches: PointBatch[] = [];
  private readonly lines: LogLine[] = [];
  private readonly warnings: string[] = [];
  private readonly warned = new Set<string>();
  private readonly keys = new Set<string>();
  private latest?: Latest;
  private pointCount = 0;
  private lineCount = 0;
  private timer?: NodeJS.Timeout;
  private flushedPoints = 0;
  private isSteady = false;
  private sending: Promise<void> = Promise.resolve();

  constructor(private readonly api: Pick<LeaseApi, 'sendReport'>) {}

  recordPoint(key: string, step: number, value: number): void {
    if (!Number.isSafeInteger(step)) {
      this.warn(`Points of "${key}" were dropped: their step must be a whole number.`);
    } else if (this.admitMetric(key)) {
      const batch = this.openBatch();
      batch.keys.push(key);
      batch.steps.push(step);
      batch.values.push(toMetricValue(value));
      batch.times.push(Date.now());
      this.pointCount += 1;
      this.flushSoon();
      if (batch.keys.length === POINTS_PER_BATCH) {
        this.flushQuietly();
      }
    }
  }

  /** Whether a metric of this name is kept. If it is not, the job is warned. */
  admitMetric(key: string): boolean {
    if (key === '' || key.length > LIMITS.metricKeyLength) {
      this.warn(`A metric was dropped: its name needs 1 to ${LIMITS.metricKeyLength} characters.`);
      return false;
    }
    if (!this.keys.has(key) && this.keys.size >= LIMITS.metricKeys) {
      this.warn(`Only ${LIMITS.metricKeys} different metrics are kept. Log fewer names.`);
      return false;
    }
    this.keys.add(key);
    return true;
  }

  log(stream: LogLine['stream'], text: string): void {
    if (this.lineCount >= LIMITS.logLines) {
      this.warn(`Only the first ${LIMITS.logLines} lines of the log are kept.`);
      return;
    }
    this.lineCount += 1;
    const line = { stream, text: text.slice(0, LIMITS.logLineLength) };
    this.lines.push({ sequence: this.lineCount, ...line, time: new Date().toISOString() });
    this.flushSoon();
  }

  warn(message: string): void {
    if (!this.warned.has(message) && this.warned.size < LIMITS.warnings) {
      this.warned.add(message);
      this.warnings.push(message.slice(0, LONGEST_WARNING));
      this.flushSoon();
    }
  }

  /** Only the last value before each flush is sent. */
  update(latest: Latest): void {
    this.includeInNext(latest);
    this.flushSoon();
  }

  /** For what is not worth a report of its own. */
  includeInNext(latest: Latest): void {
    this.latest = { ...this.latest, ...latest };
  }

  /** The points that its state has produced reach the server before the checkpoint does. */
  async saveCheckpoint(blob: StoredBlob): Promise<void> {
    const checkpoint = { ...blob, sequence: this.pointCount };
    await this.flush();
    await this.api.sendReport({ logs: [], warnings: [], checkpoint });
  }

  /** Once a batch has been lost, every later flush fails too. */
  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.isSteady = this.pointCount - this.flushedPoints >= STEADY_POINTS;
    this.flushedPoints = this.pointCount;
    this.sending = this.sending.then(() => this.sendAll());
    return this.sending;
  }

  private openBatch(): PointBatch {
    const last = this.batches.at(-1);
    if (last && last.keys.length < POINTS_PER_BATCH) {
      return last;
    }
    const batch = { first: this.pointCount + 1, keys: [], steps: [], values: [], times: [] };
    this.batches.push(batch);
    return batch;
  }

  private flushSoon(): void {
    const delay = this.isSteady ? STEADY_FLUSH_MS : FLUSH_MS;
    this.timer ??= setTimeout(() => this.flushQuietly(), delay);
  }

  /** The last flush, which is awaited, tells of any failure. */
  private flushQuietly(): void {
    this.flush().catch(() => {});
  }

  private async sendAll(): Promise<void> {
    let batches = Math.max(
      this.batches.length,
      this.lines.length / LINES_PER_BATCH,
      this.latest || this.warnings.length > 0 ? 1 : 0,
    );
    for (; batches > 0; batches -= 1) {
      const { latest } = this;
      this.latest = undefined;
      await this.api.sendReport({
        ...latest,
        points: this.batches.shift(),
        logs: this.lines.splice(0, LINES_PER_BATCH),
        warnings: this.warnings.splice(0),
      });
    }
  }
}
