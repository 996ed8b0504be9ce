import { type Dataset, labelsOf, rowsOf } from '@shiftwork/datasets';
import { floatsOf, placeholder, type Tensor } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { entry, InputError, mapInTurn, mapValues, sumOf } from '@shiftwork/util';
import { decisiveOf, type Thresholds } from '../decisions';
import type { Scored, States } from '../detector-set';
import { type Examples, type Role, ROLES } from '../detectors/detector';
import type { Env, Job } from './kind';
import { load, type Loaded } from './load';

/** What is read off the rows that detectors are fitted on is held in memory, and in checkpoints. */
const MOST_BYTES = 2 ** 30;

/** Ties may raise a pass rate by this much without a warning. */
const TIED_SHARE = 0.01;

export type Seen = Record<string, Tensor>;

/** The inputs that some detector is fitted on, each with all that those detectors read of it. */
async function loadSources(job: Env) {
  const loaded = await job.once(load);
  const { classifier, members } = loaded.detectors;
  const sources = ROLES.flatMap((role) => {
    const fitted = Object.values(members).filter(({ needs }) => needs?.[role]);
    const dataset = loaded[role];
    if (!dataset || fitted.length === 0) {
      return [];
    }
    const readings = ml.byKey(fitted.flatMap(({ reads }) => Object.values(reads)));
    return [
      [role, { dataset, readings, read: ml.readerOf(job.device, classifier, readings) }] as const,
    ];
  });
  return Object.fromEntries(sources);
}

export const readBatch = ml.defineBatchTask({
  name: 'read-chunk',
  setup: loadSources,
  async run(sources, { set, rows }, _: null, { device }): Promise<Seen> {
    const { dataset, read } = entry(sources, set);
    return device.read(read(await ml.Loader.streaming(device).inputs(dataset, rows)));
  },
});

/** Reads the reference and the validation once, and fits every detector on what it asked for. */
export async function fitAll(job: Job): Promise<States> {
  const { classifier, members } = (await job.once(load)).detectors;
  const { batchSize } = job.params;
  const sources = await job.once(loadSources);
  requireRoom(classifier, Object.values(sources));
  const sets = mapValues(sources, ({ dataset }) => dataset);
  const batches = await ml.mapDatasets(job, sets, { task: readBatch, shared: null, batchSize });
  const all = mapValues(sets, (dataset, role) => examplesOf(dataset, entry(batches, role)));

  return mapInTurn(members, async (detector, label) => {
    const examples = (role: Role) => {
      const shared = entry(all, role);
      return { ...shared, seen: ml.ownPart(detector.reads, shared.seen) };
    };
    const fit = () => detector.fit?.({ examples, batchSize, random: job.random('fit') });
    return (await ml.explainingMethod(label, () => job.device.scope(fit))) ?? {};
  });
}

function examplesOf(dataset: Dataset, batches: Seen[]): Examples {
  const seen = ml.joinBatches(batches);
  if (Object.values(seen).some((values) => !ml.areFinite(floatsOf(values)))) {
    const fault = `${dataset.name} leads to NaN or infinity`;
    throw new InputError(`${fault}. Check that the data is scaled as the model expects.`);
  }
  return {
    seen,
    labels: dataset.columns.class ? labelsOf(dataset) : [],
    origins: rowsOf(dataset).map((row) => dataset.originOf(row).row),
  };
}

function requireRoom(
  classifier: ml.Classifier,
  sources: { dataset: Dataset; readings: ml.Readings }[],
) {
  const sizes = sources.map(({ dataset, readings }) => {
    const row = placeholder('row', [1, ...dataset.shape], 'float32');
    const values = Object.values(ml.readAll(classifier, row, readings));
    return Float32Array.BYTES_PER_ELEMENT * dataset.length * sumOf(values.map(({ size }) => size));
  });
  if (sumOf(sizes) > MOST_BYTES) {
    const size = (sumOf(sizes) / MOST_BYTES).toFixed(1);
    throw new InputError(
      `The methods would be fitted on ${size} GiB of features, and the limit is 1 GiB. ` +
        'Give fewer reference rows with "sample", or give p-dknn later taps or "pool: true".',
    );
  }
}

/** From the scores of the validation, or of the data where there is none. */
export function fitThresholds(job: Job, loaded: Loaded, { scores }: Scored): Thresholds {
  const { classifier, members } = loaded.detectors;
  const dataset = loaded.validation ?? loaded.data;
  const learned = ml.countRecordedRows(classifier.trainedOn, dataset);
  if (learned > 0) {
    const fault = `The model was trained on ${learned} rows of ${dataset.name}`;
    job.warn(`${fault}, so their thresholds will reject too many new rows. Give unseen ones.`);
  }
  return mapValues(members, ({ threshold }, label) => {
    const own = entry(scores, label).map(decisiveOf);
    return threshold ?? thresholdFor(own, job.params.passRate, ml.warningFor(label, job));
  });
}

function thresholdFor(scores: number[], passRate: number, warn: ml.Warn): number {
  const threshold = ml.thresholdKeeping(scores, passRate);
  const passed = scores.filter((score) => score >= threshold).length;
  if (passed > Math.ceil((passRate + TIED_SHARE) * scores.length)) {
    const share = (passed / scores.length).toFixed(3);
    const fault = `Many scores are equal, so its threshold passes ${share} of the in-distribution rows`;
    warn(`${fault}, and not ${passRate}. To reject the tied ones too, lower params.passRate.`);
  }
  return threshold;
}
