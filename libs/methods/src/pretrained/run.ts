import { openArrays } from '@shiftwork/datasets';
import { implement, type JobContext } from '@shiftwork/job-runtime';
import { modelOutput } from '@shiftwork/ml';
import { explaining, productOf, sumOf } from '@shiftwork/util';
import { architectures, type PretrainedKind, pretrainedKind } from './kind';
import { readUNetConfig } from './unet-config';
import { WeightsFile } from './weights-file';

async function run(job: JobContext<PretrainedKind>) {
  const file = await job.files.open(job.inputs.weights.from);
  const configFile = job.inputs.config && (await job.files.open(job.inputs.config.from));
  const config =
    configFile && (await explaining('inputs.config', () => readUNetConfig(configFile)));
  const built = await explaining(`inputs.weights (${file.filename})`, async () => {
    const weights = new WeightsFile(await openArrays(file, job.files.cacheFolder));
    const context = { weights, config, device: job.device, random: job.random('start') };
    return architectures.create(job.params.architecture, context);
  });
  await job.output('model', modelOutput(built));
  const tensors = Object.values(built.model.weights());
  return { weights: sumOf(tensors.map(({ shape }) => productOf(shape))) };
}

export const pretrained = implement(pretrainedKind, { run });
