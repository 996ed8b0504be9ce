import { type Dataset, labelsOf } from '@shiftwork/datasets';
import { implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, flattenKeys, InputError, mapInTurn } from '@shiftwork/util';
import {
  buildScale,
  calibrate,
  HEAD,
  requireLastLinear,
  withHead,
  withoutHead,
  withoutLastBias,
} from './geometric-odin';
import { type Env, geometricOdinKind, type Job } from './kind';

async function load(job: Env) {
  const { model, data, validation, calibration, test } = job.inputs;
  const source = { model, architecture: job.params.architecture };
  const loaded = await ml.loadClassification(job, source, { data, validation, calibration, test });
  const { classifier, datasets } = loaded;
  ml.requireLabels(datasets);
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
function untrained(job: Job, given: ml.Classifier): ml.Classifier {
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
  const { classifier: given, validation, calibration } = await job.once(load);
  const classifier = untrained(job, await ml.withRestoredNorms(job, given, data));
  const freeze = params.variant === 'plain' ? params.freeze : [...params.freeze, `!${HEAD}`];
  const problem = {
    model: classifier.model,
    networks: [{ model: withoutHead(classifier).model }],
    objective: ml.classificationObjective(classifier, params),
  };
  const fitted = await ml.fit(job, params, {
    trainer: await ml.trainerFor(device, { ...params, freeze }, problem),
    batches: ml.labelledBatches(job, params, data),
    validate: ml.validatorOf(classifier, device, validation, params.batchSize),
  });
  if (fitted.best) {
    const kept = classifier.withWeights(fitted.best.weights).havingSeen(data);
    const calibrated = calibration && (await calibrate(job, withoutHead(kept), calibration));
    await job.output('model', ml.modelOutput(calibrated?.classifier ?? kept), 'best');
  }
  const trained = classifier.withWeights(fitted.weights).havingSeen(data);
  return { trained, summary: ml.summaryOf(fitted) };
}

async function run(job: Job): Promise<Summary> {
  const { classifier, data, calibration: held, validation, test } = await job.once(load);
  const { trained, summary } = data ? await train(job, data) : { trained: classifier, summary: {} };
  const raw = withoutHead(trained);
  await job.output('model', ml.modelOutput(raw), 'raw');
  await job.output('model', ml.modelOutput(trained), 'trained');
  ml.warnOfSeenRows(trained, [validation, held], job.warn);

  const calibrated = held && (await calibrate(job, raw, held));
  ml.warnOfSeenRows(calibrated?.classifier ?? trained, [test], job.warn);
  await job.output('model', ml.modelOutput(calibrated?.classifier ?? trained));

  // The heads are compared on the test rows, or else on those of the calibration, over its folds.
  const rows = test ?? held;
  if (!rows) {
    return summary;
  }
  const heads = { raw, trained, ...(calibrated && { calibrated: calibrated.classifier }) };
  const scores = await mapInTurn(heads, async (head, name) => {
    const { logits, labels } =
      calibrated && name === 'calibrated' && !test
        ? await calibrated.crossValidate()
        : { logits: await ml.inferLogits(job, head, rows), labels: labelsOf(rows) };
    await job.output('reliability', ml.reliabilityChart(ml.tallyLogits(logits, labels)), name);
    return ml.scoreLogits({ logits, labels });
  });
  return { ...summary, ...flattenKeys(scores) };
}

export const geometricOdin = implement(geometricOdinKind, {
  requires: ml.classifierThat((given) => requireLastLinear(withoutHead(given))),
  run,
});
