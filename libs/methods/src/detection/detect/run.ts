import type { Dataset } from '@shiftwork/datasets';
import { implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { isPython, type Summary } from '@shiftwork/spec';
import { entry, flattenKeys, mapValues } from '@shiftwork/util';
import type { Thresholds } from '../decisions';
import { detectorOutput } from '../detector-file';
import { joinScored, type Scored, type States } from '../detector-set';
import { detectors } from '../detectors/detectors';
import { scoringModel } from '../scoring-model';
import { fitAll, fitThresholds, readBatch, type Seen } from './fit';
import { ID_SET, type Job, oodDetectKind } from './kind';
import { load, type Loaded } from './load';
import { report } from './report';

/** No OOD set can have this name. */
const VALIDATION = 'inputs.validation';

/** It has `seen` while the detectors' examples are read, and the others once they are fitted. */
interface Checkpoint {
  seen?: Seen[][];
  states?: States;
  findings?: Scored[][];
}

function setsOf({ validation, data, ood }: Loaded): Record<string, Dataset> {
  return { ...(validation && { [VALIDATION]: validation }), [ID_SET]: data, ...ood };
}

const scoreBatch = ml.defineBatchTask({
  name: 'examine-chunk',
  setup: load,
  run: (loaded, { set, rows }, states: States) =>
    loaded.detectors.score(entry(setsOf(loaded), set), rows, states),
});

async function run(job: Job): Promise<Summary> {
  const loaded = await job.once(load);
  for (const [label, { reads }] of Object.entries(loaded.detectors.members)) {
    const names = Object.entries(reads).map(([name, { activation }]) => `${name} = ${activation}`);
    job.log(`${label} reads ${names.join(', ')}`);
  }
  const saved = await job.restore<Checkpoint>();
  const fitting = ml.checkpointedWithin(job, saved?.seen, (seen) => ({ seen }));
  const states = saved?.states ?? (await fitAll(fitting));
  const scoring = ml.checkpointedWithin(job, saved?.findings, (findings) => ({ states, findings }));
  const work = { task: scoreBatch, shared: states, batchSize: job.params.batchSize };
  const scored = mapValues(await ml.mapDatasets(scoring, setsOf(loaded), work), joinScored);

  const thresholds = fitThresholds(job, loaded, scored[VALIDATION] ?? entry(scored, ID_SET));
  const summary = await report(job, loaded, scored, thresholds);
  await writeDetectors(job, loaded, states, thresholds);
  return { ...summary, ...flattenKeys(mapValues(thresholds, (threshold) => ({ threshold }))) };
}

async function writeDetectors(job: Job, loaded: Loaded, states: States, thresholds: Thresholds) {
  const { classifier, deployable } = loaded.detectors;
  const { shape, classes } = classifier;
  const { mean, std } = job.inputs.model;
  const model = { sha256: loaded.sha256, mean, std };
  const common = { model, shape, features: loaded.data.features, classes };
  for (const [label, detector] of Object.entries(deployable)) {
    const fitted = { state: states[label], threshold: entry(thresholds, label) };
    const method = entry(loaded.methods, label);
    if (isPython(method)) {
      continue;
    }
    const file = { label, method, ...common, reads: detector.reads, ...fitted };
    await job.output('detector', detectorOutput(file), label);
    const scoring = job.params.export && scoringModel(classifier, detector, fitted);
    if (scoring) {
      await job.output('model', scoring, label);
    }
  }
}

export const oodDetect = implement(oodDetectKind, {
  requires: { 'ood.detect': ml.classifierThat(), ...ml.checksOf('detector', detectors) },
  tasks: [readBatch, scoreBatch],
  run,
});
