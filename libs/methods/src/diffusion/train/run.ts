import { groupsOf, requireColumn, rowsOf, subset } from '@shiftwork/data';
import { collect, defineTask, implement, type JobContext } from '@shiftwork/kit';
import { averages, Trainer } from '@shiftwork/learning';
import { explaining, InputError } from '@shiftwork/protocol';
import { modelOutput } from '../../common/outputs';
import { trainEpochs } from '../../common/train-epochs';
import { Denoiser } from '../denoisers/denoiser';
import { buildMixture } from '../denoisers/mixture';
import { buildUNet } from '../denoisers/unet';
import { NoiseSchedule } from '../process/schedule';
import { type DiffusionTrainKind, diffusionTrainKind } from './kind';
import { load } from './load';
import { denoisingObjective, lossValidator, readNoisyBatch } from './objective';
import { previewSamples } from './preview';

type Job = JobContext<DiffusionTrainKind>;
type UNet = Extract<Job['params']['architecture'], { name: 'unet' }>;

async function trainUNet(job: Job, { width, levels, predicts, labelDropout }: UNet) {
  const { params, device } = job;
  const { data, validation, description } = await job.once(load);
  const { shape, timesteps, anyClass } = description;
  const plan = { shape, timesteps, width, levels, labelCount: anyClass && anyClass + 1 };
  const denoiser = new Denoiser(buildUNet(plan, job.random('weights')), {
    ...description,
    predicts,
    anyClass: labelDropout > 0 ? anyClass : undefined,
  });
  const objective = denoisingObjective(denoiser);
  const options = { clipNorm: params.clipNorm, averaging: averages.create(params.average) };
  const { weights, summary } = await trainEpochs(job, params, {
    trainer: new Trainer(device, denoiser.model, params.optimizer, objective, options),
    data,
    readBatch: (augmented, rows, batch) =>
      readNoisyBatch(denoiser, augmented, rows, job.random('noise', batch), labelDropout),
    validate: lossValidator(denoiser, device, job.random('validation'), validation),
  });
  return { denoiser: denoiser.withWeights(weights), summary };
}

const fitGaussian = defineTask({
  name: 'fit-gaussian',
  setup: load,
  run: ({ data, fitter }, rows: number[], rank: number, task) =>
    fitter.fit(subset(data, rows), rank, task.random('directions')),
});

/** Images without labels get one Gaussian. */
async function fitMixture(job: Job, rank: number, schedule: NoiseSchedule) {
  const { conditional } = job.params;
  const { data, validation, description } = await job.once(load);
  const groups = data.columns.class ? groupsOf(data, 'class') : [{ name: '', rows: rowsOf(data) }];
  const wanted = conditional ? requireColumn(data, 'class').names : [];
  const missing = wanted.find((name) => !groups.some((group) => group.name === name));
  if (missing !== undefined) {
    const cure = 'Give rows of every class, or turn "conditional" off';
    throw new InputError(`${data.name} has no row of the class "${missing}". ${cure}.`);
  }
  const rowLists = groups.map(({ rows }) => rows);
  const gaussians = await collect(job.map(fitGaussian, rowLists, rank));
  const model = buildMixture(gaussians, data.shape, schedule, conditional);
  const denoiser = new Denoiser(model, description);
  const validate = lossValidator(denoiser, job.device, job.random('validation'), validation);
  return { denoiser, summary: { gaussians: gaussians.length, ...(await validate({})) } };
}

export const diffusionTrain = implement(diffusionTrainKind, {
  tasks: [fitGaussian],
  async run(job) {
    const { architecture, betas, timesteps } = job.params;
    const schedule = await explaining('params.betas', () => new NoiseSchedule(betas, timesteps));
    const { denoiser, summary } =
      architecture.name === 'unet'
        ? await trainUNet(job, architecture)
        : await fitMixture(job, architecture.rank, schedule);
    await job.output('denoiser', modelOutput(denoiser));
    await job.output('samples', await previewSamples(job, denoiser));
    return summary;
  },
});
