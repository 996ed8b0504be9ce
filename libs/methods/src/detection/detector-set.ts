import type { Dataset } from '@shiftwork/datasets';
import { unscoped } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { isPython, type PythonChoice } from '@shiftwork/spec';
import { at, chunk, entry, InputError, mapInTurn, mapValues } from '@shiftwork/util';
import type { Detector, Role, RowScore, Scorer } from './detectors/detector';
import { type ChosenDetector, detectors } from './detectors/detectors';
import { pythonDetector } from './detectors/python';

/** What each detector has learned, by its label. */
export type States = Record<string, unknown>;

/** What the model and the detectors said of some rows. */
export interface Scored {
  predictions: ml.Prediction[];
  /** By the detector's label. */
  scores: Record<string, RowScore[]>;
}

/** Several detectors that share one forward pass of one classifier. */
export class DetectorSet {
  private readonly read;
  private scorers?: Record<string, Scorer>;

  private constructor(
    private readonly device: Context['device'],
    readonly classifier: ml.Classifier,
    readonly members: Record<string, Detector>,
  ) {
    const readings = Object.values(members).flatMap(({ reads }) => Object.values(reads));
    this.read = ml.readerOf(device, classifier, ml.byKey([ml.logitsOf(classifier), ...readings]));
  }

  static async of(
    job: Context,
    classifier: ml.Classifier,
    chosen: Record<string, ChosenDetector | PythonChoice>,
    fittedOn: Partial<Record<Role, Dataset>> = {},
  ) {
    const members = await mapInTurn(chosen, (method, label) => {
      const context = { classifier, device: job.device, warn: ml.warningFor(label, job) };
      return ml.explainingMethod(label, () =>
        isPython(method)
          ? pythonDetector(job, method, classifier, fittedOn)
          : detectors.create(method, context),
      );
    });
    return new DetectorSet(job.device, classifier, members);
  }

  /** A job's states never change, so they go to the device with its first batch, and stay there. */
  async score(dataset: Dataset, rows: number[], states: States): Promise<Scored> {
    const { device, members } = this;
    this.scorers ??= unscoped(() => mapValues(members, (one, label) => one.scorer(states[label])));
    const seen = this.read(await ml.Loader.streaming(device).inputs(dataset, rows));
    const logits = await device.read(entry(seen, ml.keyOf(ml.logitsOf(this.classifier))));
    const predictions = ml.predictionsOn(dataset, logits, rows);
    const confidences = predictions.map(({ confidence }) => confidence);
    requireFinite(dataset, rows, confidences);
    const scores = await mapInTurn(this.scorers, (scorer, label) =>
      ml.explainingMethod(label, async () => {
        const own = await scorer(ml.ownPart(entry(members, label).reads, seen));
        requireFinite(dataset, rows, scoresIn(own));
        return own;
      }),
    );
    return { predictions, scores };
  }

  /** Lets the detectors that follow streams revise their scores of rows that come in this order. */
  async follow({ predictions, scores }: Scored, batchSize: number): Promise<Scored> {
    const revised = await mapInTurn(this.deployable, async (detector, label) => {
      const stream = chunk(entry(scores, label), batchSize).map((rows) => ({ rows }));
      return ((await detector.follow?.(stream)) ?? stream).flatMap(({ rows }) => rows);
    });
    return { predictions, scores: revised };
  }

  /** The members that follow streams. */
  get followers(): Record<string, Detector> {
    return this.membersThat((detector) => 'follow' in detector);
  }

  /** The members that need not be told which rows are ID. */
  get deployable(): Record<string, Detector> {
    return this.membersThat(({ isOracle }) => !isOracle);
  }

  private membersThat(holds: (detector: Detector) => boolean) {
    return Object.fromEntries(Object.entries(this.members).filter(([, member]) => holds(member)));
  }
}

export function scoresIn(rows: RowScore[]): number[] {
  return rows.map(({ score }) => score);
}

/** Batches as one. Checkpoints of version 0.1.0 have their scores under another key. */
export function joinScored(
  batches: readonly (Scored & { judgements?: Scored['scores'] })[],
): Scored {
  const scores = batches.map((batch) => batch.judgements ?? batch.scores);
  return {
    predictions: batches.flatMap(({ predictions }) => predictions),
    scores: mapValues(at(scores, 0), (_, label) => scores.flatMap((own) => entry(own, label))),
  };
}

/** `results` has one number for each of the rows. */
function requireFinite(dataset: Dataset, rows: number[], results: number[]): void {
  const damaged = results.findIndex((result) => !Number.isFinite(result));
  if (damaged >= 0) {
    const { row } = dataset.originOf(at(rows, damaged));
    const fault = `Row ${row} of ${dataset.name} leads to NaN or infinity`;
    throw new InputError(`${fault}. Check that the data is scaled as the model expects.`);
  }
}
