import type { Dataset } from '@shiftwork/data';
import { type Environment, implement, type JobContext } from '@shiftwork/kit';
import {
  classificationObjective,
  type Classifier,
  readBatch,
  tally,
  toPredictions,
  Trainer,
} from '@shiftwork/learning';
import { at, flattenKeys, InputError, type Summary } from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import { loadClassification } from '../../common/load';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import { trainEpochs } from '../../common/train-epochs';
import { trainerOptions } from '../../common/trainer-options';
import { validatorOf } from '../../common/validation';
import { reliabilityChart } from '../../evaluate/reports';
import { requireLabels } from '../data';
import { warnOfRate } from '../options';
import { answersOf, scoreAnswers } from '../scores';
import { Calibration } from './calibration';
import { HEAD, requireLastLinear, withHead, withoutHead, withoutLastBias } from './head';
import { type GeometricOdinKind, geometricOdinKind } from './kind';
import { buildScale } from './scale';

type Job = JobContext<GeometricOdinKind>;

async function load(job: Environment<GeometricOdinKind>) {
  const { model, data, validation, calibration, test } = job.inputs;
  const source = { model, architecture: job.params.architecture };
  const loaded = await loadClassification(job, source, { data, validation, calibration, test });
  const { classifier, datasets } = loaded;
  requireLabels(datasets);
  if (!data && withoutHead(classifier) === classifier) {
    const fault = 'inputs.model was not trained with the head, which can only sharpen its logits';
    throw new InputError(`${fault}. Give inputs.data to train it, or use the kind "calibrate".`);
  }
  const { folds } = job.params.calibration;
  if (!test && datasets.calibration && datasets.calibration.length < folds) {
    const fault = `inputs.calibration has ${datasets.calibration.length} rows, too few for ${folds} folds`;
    throw new InputError(`${fault}. Give more, or give inputs.test.`);
  }
  return { classifier, ...datasets };
}

/** A head that the model already has is replaced. */
function untrained(job: Job, given: Classifier): Classifier {
  const { variant } = job.params;
  const raw = job.inputs.model ? withoutHead(given) : withoutLastBias(given);
  if (variant === 'plain') {
    return raw;
  }
  const width = at(requireLastLinear(raw).weight.shape, 1);
  return withHead(raw, buildScale(variant, width, job.random('head')), 'features');
}

async function train(job: Job, data: Dataset) {
  const { params, device } = job;
  const { classifier: given, validation } = await job.once(load);
  if (job.inputs.model) {
    warnOfRate(job, params.optimizer);
  }
  const classifier = untrained(job, given);
  const freeze = params.variant === 'plain' ? params.freeze : [...params.freeze, `!${HEAD}`];
  const options = await trainerOptions(classifier.model, { ...params, freeze });
  const objective = classificationObjective(classifier);
  const { weights, summary } = await trainEpochs(job, params, {
    trainer: new Trainer(device, classifier.model, params.optimizer, objective, options),
    data,
    readBatch,
    validate: validatorOf(classifier, device, validation),
  });
  return { trained: classifier.withWeights(weights).havingSeen(data), summary };
}

/** On the test rows, or else on the calibration rows, for which the new head is cross-validated. */
async function compare(job: Job, heads: Record<string, Classifier>, calibration?: Calibration) {
  const loaded = await job.once(load);
  const rows = loaded.test ?? loaded.calibration;
  if (!rows) {
    return {};
  }
  const scores = await mapInTurn(heads, async (classifier, name) => {
    const answers =
      calibration && name === 'calibrated' && !loaded.test
        ? await calibration.crossValidate()
        : await answersOf(classifier, job.device, rows);
    const counted = tally(toPredictions(answers.logits, answers.labels));
    await job.output('reliability', reliabilityChart(counted), name);
    return scoreAnswers(answers);
  });
  return flattenKeys(scores);
}

async function run(job: Job): Promise<Summary> {
  const { classifier, data, calibration: held, validation, test } = await job.once(load);
  const { trained, summary } = data ? await train(job, data) : { trained: classifier, summary: {} };
  const raw = withoutHead(trained);
  await job.output('model', modelOutput(raw), 'raw');
  await job.output('model', modelOutput(trained), 'trained');
  warnOfSeenRows(trained, [validation, held], job.warn);

  const calibration = held && (await Calibration.on(job, raw, held));
  const calibrated = await calibration?.fit();
  warnOfSeenRows(calibrated ?? trained, [test], job.warn);
  await job.output('model', modelOutput(calibrated ?? trained));
  const heads = { raw, trained, ...(calibrated && { calibrated }) };
  return { ...summary, ...(await compare(job, heads, calibration)) };
}

export const geometricOdin = implement(geometricOdinKind, { run });
