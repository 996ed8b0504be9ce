import type { Dataset } from '@shiftwork/data';
import { defineTask, implement, type JobContext } from '@shiftwork/kit';
import { entry, flattenKeys, mapValues, type Summary } from '@shiftwork/protocol';
import { inTurn } from '../../common/in-turn';
import { type Chunk, mapBatches } from '../../common/map-batches';
import { scoringModel } from '../deployment';
import { detectorOutput } from '../detector-file';
import { type Findings, joinFindings, type States } from '../panel';
import type { Thresholds } from '../verdicts';
import { fitAll, type Fitting, readChunk } from './fit';
import { FAMILIAR, type OodDetectKind, oodDetectKind } from './kind';
import { type Bench, loadBench } from './load';
import { reportTests } from './reports';
import { setThresholds } from './thresholds';

type Job = JobContext<OodDetectKind>;

/** No OOD set can have this name. */
const VALIDATION = 'inputs.validation';

/** The checkpoint once the methods are fitted. */
interface Scoring {
  states: States;
  findings: Findings[][];
}

function setsOf({ validation, data, unfamiliar }: Bench): Record<string, Dataset> {
  return { ...(validation && { [VALIDATION]: validation }), [FAMILIAR]: data, ...unfamiliar };
}

const examineChunk = defineTask({
  name: 'examine-chunk',
  setup: loadBench,
  run: (bench, { set, batches }: Chunk, states: States) =>
    inTurn(batches, (rows) => bench.panel.examine(entry(setsOf(bench), set), rows, states)),
});

async function writeDetectors(job: Job, bench: Bench, states: States, thresholds: Thresholds) {
  const { classifier, deployable } = bench.panel;
  const { mean, std } = job.inputs.model;
  const model = { sha256: bench.sha256, mean, std };
  const common = {
    model,
    shape: classifier.shape,
    features: bench.data.features,
    classes: classifier.classes,
  };
  for (const [label, detector] of Object.entries(deployable)) {
    const fitted = { state: states[label], threshold: entry(thresholds, label) };
    const method = entry(bench.methods, label);
    const file = { label, method, ...common, reads: detector.reads, ...fitted };
    await job.output('detector', detectorOutput(file), label);
    const scoring = job.params.export && scoringModel(classifier, detector, fitted);
    if (scoring) {
      await job.output('model', scoring, label);
    }
  }
}

async function run(job: Job): Promise<Summary> {
  const bench = await job.once(loadBench);
  for (const [label, { reads }] of Object.entries(bench.panel.members)) {
    const names = Object.entries(reads).map(([name, { activation }]) => `${name} = ${activation}`);
    job.log(`${label} reads ${names.join(', ')}`);
  }
  const saved = await job.restore<Fitting | Scoring>();
  const { states, findings } =
    saved && 'states' in saved ? saved : { states: await fitAll(job, saved), findings: [] };
  const batches = await mapBatches(job, {
    task: examineChunk,
    sets: setsOf(bench),
    batchSize: job.params.batchSize,
    shared: states,
    done: findings,
    save: (done) => job.checkpoint<Scoring>({ states, findings: done }),
  });
  const found = mapValues(batches, joinFindings);
  const thresholds = setThresholds(
    job,
    bench,
    entry(found, bench.validation ? VALIDATION : FAMILIAR),
  );
  const summary = await reportTests(job, bench, found, thresholds);
  await writeDetectors(job, bench, states, thresholds);
  return { ...summary, ...flattenKeys(mapValues(thresholds, (threshold) => ({ threshold }))) };
}

export const oodDetect = implement(oodDetectKind, { tasks: [readChunk, examineChunk], run });
