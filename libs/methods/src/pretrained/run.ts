import { openArrays } from '@shiftwork/datasets';
import { implement, type JobContext } from '@shiftwork/job-runtime';
import { modelOutput } from '@shiftwork/ml';
import { explaining, productOf, sumOf } from '@shiftwork/util';
import { architectures, type PretrainedKind, pretrainedKind } from './kind';
import { WeightsFile } from './weights-file';

async function run(job: JobContext<PretrainedKind>) {
  const file = await job.files.open(job.inputs.weights.from);
  const built = await explaining(`inputs.weights (${file.filename})`, async () => {
    const weights = new WeightsFile(await openArrays(file, job.files.cacheFolder));
    return architectures.create(job.params.architecture, { weights, random: job.random('start') });
  });
  await job.output('model', modelOutput(built));
  const tensors = Object.values(built.model.weights());
  return { weights: sumOf(tensors.map(({ shape }) => productOf(shape))) };
}

export const pretrained = implement(pretrainedKind, { run });
