import { type Dataset, labelsOf, rowsOf, subset } from '@shiftwork/data';
import {
  concat,
  type Model,
  mean,
  mul,
  slice,
  type Tensor,
  type Value,
  type WeightValues,
} from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import {
  type Batch,
  type Classifier,
  crossEntropy,
  type Objective,
  readBatch,
  Trainer,
} from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import { joinRows } from '../../common/join-rows';
import { unrecorded } from '../../common/stages';
import { trainEpochs } from '../../common/train-epochs';
import { mapRows, withValues } from '../rows';
import { type Answers, scoreAnswers } from '../scores';
import { NORM, withHead } from './head';
import type { GeometricOdinKind } from './kind';
import { buildScale } from './scale';

type Job = Environment<GeometricOdinKind>;

/** Fits a new alpha and beta, which read the raw logits, to held-out rows. Nothing else changes. */
export class Calibration {
  private constructor(
    private readonly job: Job,
    private readonly raw: Classifier,
    private readonly start: Model,
    /** Each row is the raw logits, and then the features' norm. */
    private readonly cached: Dataset,
  ) {}

  static async on(job: Job, raw: Classifier, data: Dataset): Promise<Calibration> {
    const start = buildScale('alpha-beta', raw.classCount, job.random('calibration'));
    const { model } = withHead(raw, start, 'logits');
    const read = job.device.compile<Tensor, Value>((inputs) => {
      const { outputs, taps } = model.tap([inputs], [NORM]);
      return concat([at(outputs, 1), at(taps, 0)], 1);
    });
    return new Calibration(job, raw, start, withValues(data, await mapRows(data, read)));
  }

  async fit(): Promise<Classifier> {
    const scale = await this.fitScale(this.cached);
    await this.warnIfWorse(scale);
    return withHead(this.raw, scale, 'logits').havingSeen(this.cached);
  }

  /** Each row is answered by a head that was fitted on the other folds. */
  async crossValidate(): Promise<Answers> {
    const { job, cached } = this;
    const { folds } = job.params.calibration;
    const order = job.random('folds').shuffle(rowsOf(cached));
    const parts = range(folds).map((fold) => order.filter((_, index) => index % folds === fold));
    const logits: Tensor[] = [];
    for (const [fold, held] of parts.entries()) {
      const scale = await this.fitScale(subset(cached, parts.toSpliced(fold, 1).flat()));
      const predict = job.device.compile<Tensor, Value>((rows) => scaledLogits(scale, rows));
      logits.push(await mapRows(subset(cached, held), predict));
    }
    return { logits: joinRows(logits), labels: labelsOf(cached, parts.flat()) };
  }

  private async warnIfWorse(scale: Model): Promise<void> {
    const { job, cached } = this;
    const lossOf = async (toLogits: (rows: Value) => Value) => {
      const logits = await mapRows(cached, job.device.compile<Tensor, Value>(toLogits));
      return scoreAnswers({ logits, labels: labelsOf(cached) }).nll;
    };
    const before = await lossOf(rawLogits);
    const after = await lossOf((rows) => scaledLogits(scale, rows));
    if (after > before) {
      const fault = `The new head raises the NLL from ${before.toFixed(3)} to ${after.toFixed(3)}`;
      const cure = 'If the raw logits are too sure already, give raw/model to "calibrate"';
      job.warn(`${fault}, and it can only sharpen. ${cure}, or else lower its learning rate.`);
    }
  }

  private async fitScale(data: Dataset): Promise<Model> {
    const { job, start } = this;
    const { calibration } = job.params;
    const objective: Objective<Batch> = ({ inputs, labels }, { weights }) => {
      const loss = mean(crossEntropy(scaledLogits(start, inputs, weights), labels));
      return { loss, watched: { loss } };
    };
    const settings = { ...calibration, shuffle: true, augment: { name: 'none' as const } };
    const { weights } = await trainEpochs(unrecorded(job), settings, {
      trainer: new Trainer(job.device, start, calibration.optimizer, objective, {
        clipNorm: calibration.clipNorm,
      }),
      data,
      readBatch,
      validate: () => Promise.resolve({}),
    });
    return start.withWeights(weights);
  }
}

function rawLogits(cached: Value): Value {
  return slice(cached, 1, 0, cached.dimension(1) - 1);
}

function scaledLogits(scale: Model, cached: Value, weights?: WeightValues): Value {
  const logits = rawLogits(cached);
  const norm = slice(cached, 1, logits.dimension(1), cached.dimension(1));
  return mul(logits, at(scale.forward([logits, norm], { weights }), 0));
}
