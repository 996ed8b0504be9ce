import { type Dataset, labelsOf } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { type Classifier, type Prediction, readInputs, toPredictions } from '@shiftwork/learning';
import { at, chunk, entry, InputError, mapValues } from '@shiftwork/protocol';
import { mapInTurn } from '../common/in-turn';
import { speakingFor, warningFor } from '../common/voice';
import type { Detector, Judgement } from './detectors/detector';
import { type ChosenDetector, detectors } from './detectors/detectors';
import { byKey, compileReader, keyOf, logitsOf, ownPart } from './network/readings';

/** What each method has learned, by its label. */
export type States = Record<string, unknown>;

/** What the model and the methods said of some rows. */
export interface Findings {
  predictions: Prediction[];
  /** By the method's label. */
  judgements: Record<string, Judgement[]>;
}

/** Several detectors that share one forward pass of one classifier. */
export class Panel {
  private readonly read;

  private constructor(
    { device }: Surroundings,
    readonly classifier: Classifier,
    readonly members: Record<string, Detector>,
  ) {
    const readings = Object.values(members).flatMap(({ reads }) => Object.values(reads));
    this.read = compileReader(device, classifier, byKey([logitsOf(classifier), ...readings]));
  }

  static async of(
    job: Surroundings,
    classifier: Classifier,
    chosen: Record<string, ChosenDetector>,
  ) {
    const members = await mapInTurn(chosen, (method, label) => {
      const context = { classifier, device: job.device, warn: warningFor(label, job) };
      return speakingFor(label, () => detectors.create(method, context));
    });
    return new Panel(job, classifier, members);
  }

  async examine(dataset: Dataset, rows: number[], states: States): Promise<Findings> {
    const seen = await this.read(await readInputs(dataset, rows));
    const labels = dataset.columns.class && labelsOf(dataset, rows);
    const predictions = toPredictions(entry(seen, keyOf(logitsOf(this.classifier))), labels);
    const confidences = predictions.map(({ confidence }) => confidence);
    requireFinite(dataset, rows, confidences);
    const judgements = await mapInTurn(this.members, (detector, label) =>
      speakingFor(label, async () => {
        const own = await detector.judge(ownPart(detector.reads, seen), states[label]);
        requireFinite(dataset, rows, scoresIn(own));
        return own;
      }),
    );
    return { predictions, judgements };
  }

  /** Lets the methods that follow streams revise their judgements of rows that come in this order. */
  async follow(findings: Findings, batchSize: number): Promise<Findings> {
    const judgements = await mapInTurn(this.deployable, async (detector, label) => {
      const batches = chunk(entry(findings.judgements, label), batchSize);
      const stream = batches.map((batch) => ({ judgements: batch }));
      return ((await detector.follow?.(stream)) ?? stream).flatMap((batch) => batch.judgements);
    });
    return { ...findings, judgements };
  }

  /** The members that follow streams. */
  get followers(): Record<string, Detector> {
    return this.membersThat((detector) => 'follow' in detector);
  }

  /** The members that need not be told which rows are familiar. */
  get deployable(): Record<string, Detector> {
    return this.membersThat(({ isOracle }) => !isOracle);
  }

  private membersThat(holds: (detector: Detector) => boolean) {
    return Object.fromEntries(Object.entries(this.members).filter(([, member]) => holds(member)));
  }
}

export function scoresIn(judgements: Judgement[]): number[] {
  return judgements.map(({ score }) => score);
}

export function joinFindings(parts: readonly Findings[]): Findings {
  return {
    predictions: parts.flatMap(({ predictions }) => predictions),
    judgements: mapValues(at(parts, 0).judgements, (_, label) =>
      parts.flatMap(({ judgements }) => entry(judgements, label)),
    ),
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
