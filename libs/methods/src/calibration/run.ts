import { type Dataset, labelsOf } from '@shiftwork/data';
import { floatsOf, type Tensor, type Value } from '@shiftwork/engine';
import { defineTask, implement, type JobContext, jsonOutput, tableOutput } from '@shiftwork/kit';
import { readInputs } from '@shiftwork/learning';
import {
  entry,
  flattenKeys,
  InputError,
  labelOf,
  mapValues,
  namedInputs,
  type Summary,
} from '@shiftwork/protocol';
import { inTurn, mapInTurn } from '../common/in-turn';
import { joinRows } from '../common/join-rows';
import { type Chunk, mapBatches } from '../common/map-batches';
import { meanSummary } from '../common/mean-summary';
import { modelOutput } from '../common/outputs';
import { speakingFor, warningFor } from '../common/voice';
import { correctedLogits, correctedModel } from './corrected';
import type { Correction } from './corrections/correction';
import { corrections } from './corrections/corrections';
import { type CalibrateKind, calibrateKind } from './kind';
import { loadSource, type Source, testPath } from './load';
import { ceilingAccuracy, isBinary, marginsOf } from './margins';
import { densityChart, measure, reliabilityChart } from './reports';
import { warnOfProbabilities, warnOfSeenRows, warnOfSwappedClasses } from './warnings';

type Job = JobContext<CalibrateKind>;

const FILE = { format: 'shiftwork-calibration', version: 1 };

const predictChunk = defineTask({
  name: 'predict-chunk',
  setup: loadSource,
  run: ({ sets, predict }, { set, batches }: Chunk) =>
    inTurn(batches, async (rows) => predict(await readInputs(entry(sets, set), rows))),
});

async function predictSets(job: Job, { sets }: Source): Promise<Record<string, Tensor>> {
  const batches = await mapBatches(job, {
    task: predictChunk,
    sets,
    batchSize: job.params.batchSize,
    shared: null,
    done: await job.restore<Tensor[][]>(),
    save: (done) => job.checkpoint(done),
  });
  return mapValues(batches, (parts, path) => {
    const logits = joinRows(parts);
    if (!floatsOf(logits).every(Number.isFinite)) {
      const cure = 'Check that the data is scaled as the model expects';
      throw new InputError(`Some logits of inputs.${path} are NaN or infinite. ${cure}.`);
    }
    return logits;
  });
}

/** The method's correction as `after`, and each baseline's by its label. */
function fitAll(job: Job, data: Dataset, logits: Tensor): Promise<Record<string, Correction>> {
  const { method, baselines } = job.params;
  const others = Object.fromEntries(baselines.map((chosen) => [labelOf(chosen), chosen]));
  return mapInTurn({ after: method, ...others }, (chosen) => {
    const label = labelOf(chosen);
    const context = {
      device: job.device,
      warn: warningFor(label, job),
      logits,
      labels: () => labelsOf(data),
    };
    return speakingFor(label, () => corrections.create(chosen, context));
  });
}

async function reportTest(
  job: Job,
  name: string,
  logits: Tensor,
  labels: number[],
  fitted: Record<string, Correction>,
) {
  const correct = job.device.compile<Tensor, Record<string, Value>>((raw) =>
    mapValues(fitted, (correction) => correctedLogits(raw, correction)),
  );
  const stages = { before: logits, ...(await correct(logits)) };
  const metrics = mapValues(stages, (own) => measure(own, labels));
  const rows = Object.entries(metrics).map(([stage, own]) => ({ stage, ...own }));
  await job.output('comparison', tableOutput(rows), name);
  await job.output('reliability', reliabilityChart(stages, labels), name);
  const summary = flattenKeys(metrics);
  if (isBinary(logits)) {
    summary['ceiling/accuracy'] = ceilingAccuracy(marginsOf(logits), labels);
  }
  return summary;
}

/** The paths of the sets to measure on, by the names of their results. */
function pathsToTest(job: Job, data: Dataset): Record<string, string> {
  if (job.inputs.test) {
    return mapValues(namedInputs(job.inputs.test), (_, name) => testPath(name));
  }
  if (!data.columns.class) {
    return {};
  }
  job.warn('The metrics are of the rows that were fitted on. For honest ones, give inputs.test.');
  return { '': 'data' };
}

async function writeCorrection(job: Job, { model }: Source, correction: Correction) {
  const { temperature, alpha } = correction;
  const file = { ...FILE, method: job.params.method.name, temperature, alpha };
  await job.output('correction', jsonOutput('correction.json', file));
  if (model) {
    const { metadata } = model.classifier.model.graph;
    const corrected = correctedModel(model.given, correction).withMetadata(metadata);
    await job.output('model', modelOutput(model.classifier.withModel(corrected)));
  }
}

function summaryOf({ details, ...correction }: Correction): Summary {
  return { ...correction, ...details };
}

async function run(job: Job): Promise<Summary> {
  const source = await job.once(loadSource);
  const data = entry(source.sets, 'data');
  warnOfSeenRows(job, source);
  warnOfSwappedClasses(job, source);
  const logits = await predictSets(job, source);
  const own = entry(logits, 'data');
  warnOfProbabilities(job, own);
  const fitted = await fitAll(job, data, own);
  await writeCorrection(job, source, entry(fitted, 'after'));
  if (isBinary(own)) {
    const labels = data.columns.class ? labelsOf(data) : [];
    await job.output('density', densityChart(own, labels, source.classes));
  }

  const results = await mapInTurn(pathsToTest(job, data), (path, name) =>
    reportTest(job, name, entry(logits, path), labelsOf(entry(source.sets, path)), fitted),
  );
  const { after, ...baselines } = mapValues(fitted, summaryOf);
  return {
    ...after,
    rows: data.length,
    ...flattenKeys(baselines),
    ...meanSummary(Object.values(results)),
    ...flattenKeys(results),
  };
}

export const calibrate = implement(calibrateKind, { tasks: [predictChunk], run });
