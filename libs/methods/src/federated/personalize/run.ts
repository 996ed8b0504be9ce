import type { Dataset } from '@shiftwork/data';
import type { Parameter } from '@shiftwork/engine';
import { fileOutput, implement, type JobContext, tableOutput } from '@shiftwork/kit';
import {
  type Classifier,
  predictAll,
  type Prediction,
  type Predictor,
  predictorOf,
  scoresOf,
  tally,
  WeightsMean,
} from '@shiftwork/learning';
import { explaining, prefixKeys, type Summary } from '@shiftwork/protocol';
import { loadClassification } from '../../common/load';
import { modelOutput, predictionRows } from '../../common/outputs';
import { Personalizer } from '../atp/personalizer';
import { matchRates, readRatesFile } from '../atp/rates-file';
import { type PersonalizeKind, personalizeKind } from './kind';
import { readState, writeState } from './state-file';

type Job = JobContext<PersonalizeKind>;

async function loadRates(job: Job, { model }: Classifier) {
  const content = await job.files.open(job.inputs.rates.from);
  const { sha256 } = await job.files.open(job.inputs.model.from);
  return explaining(`inputs.rates (${content.filename})`, async () => {
    const file = await readRatesFile(content);
    const matched = matchRates(file, model);
    if (file.model !== sha256) {
      job.warn('The rates were learned on another model file with the same tensors.');
    }
    return { ...matched, batchSize: job.params.batchSize ?? file.batchSize };
  });
}

async function loadHistory(job: Job, modules: Parameter[]): Promise<WeightsMean> {
  const history = new WeightsMean(job.device);
  if (job.inputs.state) {
    const content = await job.files.open(job.inputs.state.from);
    const { batches, directions } = await explaining(`inputs.state (${content.filename})`, () =>
      readState(content, job.files.cacheFolder, modules),
    );
    await history.add(directions, batches);
  }
  return history;
}

function withProgress(job: Job, predict: Predictor, data: Dataset): Predictor {
  let done = 0;
  return (inputs) => {
    job.progress(done, data.length, 'rows');
    done += inputs.shape[0] ?? 0;
    return predict(inputs);
  };
}

/** Where the rows do have labels, the unadapted model is scored beside the adapted one. */
function summarize(adapted: Prediction[], unadapted: Prediction[]): Summary {
  const changed = adapted.filter(({ predicted }, row) => predicted !== unadapted[row]?.predicted);
  const summary = { rows: adapted.length, changed: changed.length / adapted.length };
  if (!adapted[0]?.truth) {
    return summary;
  }
  const source = prefixKeys('source', scoresOf(tally(unadapted)));
  return { ...summary, ...scoresOf(tally(adapted)), ...source };
}

async function run(job: Job): Promise<Summary> {
  const { classifier, datasets } = await loadClassification(job, job.inputs, {
    data: job.inputs.data,
  });
  const { data } = datasets;
  const { modules, rates, batchSize } = await loadRates(job, classifier);
  const history = await loadHistory(job, modules);
  const personalizer = new Personalizer({ classifier, modules }, job.device);

  const isOnline = job.params.mode === 'online';
  const predict = isOnline
    ? personalizer.online(rates, history)
    : personalizer.batchwise(rates, history);
  const predictions = await predictAll(withProgress(job, predict, data), data, batchSize);
  await job.output('predictions', tableOutput(predictionRows(predictions, data, classifier)));

  const directions = await history.read();
  const weights = await personalizer.adaptedWeights({ rates, directions });
  const state = writeState({ batches: history.weight, directions });
  await job.output('model', modelOutput(classifier.withWeights(weights)));
  await job.output('state', fileOutput('file', 'state.npz', state));

  return summarize(
    predictions,
    await predictAll(predictorOf(classifier, job.device), data, batchSize),
  );
}

export const personalize = implement(personalizeKind, { run });
