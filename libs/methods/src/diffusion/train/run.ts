import {
  classesOf,
  type Dataset,
  groupsOf,
  imageSizeOf,
  requireColumn,
  rowsOf,
  subset,
  withClasses,
} from '@shiftwork/datasets';
import { floatsOf, normalNoise } from '@shiftwork/engine';
import { collect, defineTask, implement } from '@shiftwork/job-runtime';
import { contactSheet, fitShape, loadDatasets, modelOutput, writeFitted } from '@shiftwork/ml';
import {
  buildMixture,
  buildUNet,
  Denoiser,
  denoiserValidator,
  type Description,
  fitDenoiser,
  gaussianFitter,
  NoiseSchedule,
  rowKeys,
  Sampler,
  USUAL_DESCRIPTION,
} from '@shiftwork/ml/diffusion';
import { at, explaining, InputError, range } from '@shiftwork/util';
import { diffusionTrainKind, type Env, type Job } from './kind';

type UNet = Extract<Job['params']['architecture'], { name: 'unet' }>;

const SAMPLE_COUNT = 40;
const SAMPLE_STEPS = 50;

async function load(job: Env) {
  const { timesteps, betas, conditional, batchSize } = job.params;
  const { data, validation } = await loadDatasets(job, job.inputs);
  imageSizeOf(data);
  const description: Description = {
    ...USUAL_DESCRIPTION,
    timesteps,
    betas,
    shape: [...data.shape],
  };
  const fitGaussian = gaussianFitter(job.device, batchSize);
  const sized = validation && fitShape(validation, data.shape, job.warn);
  if (!conditional) {
    return { data, validation: sized, description, fitGaussian };
  }
  const classes = classesOf([data]);
  const labelled = (dataset: Dataset) => {
    requireColumn(dataset, 'class');
    return withClasses(dataset, classes);
  };
  description.classes = classes.named ? [...classes.names] : classes.names.length;
  description.anyClass = classes.names.length;
  return { data: labelled(data), validation: sized && labelled(sized), description, fitGaussian };
}

async function trainUNet(job: Job, { width, levels, predicts, labelDropout }: UNet) {
  const { data, validation, description } = await job.once(load);
  const { shape, timesteps, anyClass } = description;
  const layout = { shape, timesteps, width, levels, labelCount: anyClass && anyClass + 1 };
  const model = buildUNet(layout, job.random('weights'));
  const denoiser = new Denoiser(model, {
    ...description,
    predicts,
    anyClass: labelDropout > 0 ? anyClass : undefined,
  });
  const fitted = await fitDenoiser(job, job.params, denoiser, { data, validation, labelDropout });
  return { denoiser, fitted };
}

const fitClass = defineTask({
  name: 'fit-gaussian',
  setup: load,
  run: ({ data, fitGaussian }, rows: number[], rank: number, task) =>
    fitGaussian(subset(data, rows), rank, task.random('directions')),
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
  const gaussians = await collect(job.map(fitClass, rowLists, rank));
  const model = buildMixture(gaussians, data.shape, schedule, conditional);
  const denoiser = new Denoiser(model, description);
  const validate = denoiserValidator(job, denoiser, validation);
  const summary = { gaussians: gaussians.length, ...(await validate({})) };
  return { denoiser, fitted: { weights: {}, summary } };
}

/** DDPM's Algorithm 2. A conditional denoiser goes through its classes in turn. */
async function drawSamples(job: Job, denoiser: Denoiser) {
  const { device } = job;
  const { schedule, shape, classes } = denoiser;
  const streams = range(SAMPLE_COUNT).map((index) => job.random('preview', index));
  const labels = classes && range(SAMPLE_COUNT).map((index) => index % classes.names.length);
  const sampler = new Sampler(device, denoiser);
  const start = await device.compute(rowKeys(streams, 'start'), (keys) => normalNoise(keys, shape));
  const steps = schedule.steps(Math.min(SAMPLE_STEPS, schedule.timesteps));
  const { rows } = await sampler.run(start, steps, (noisy, step) => ({
    rows: sampler.takeStep(sampler.inputsOf(noisy, step, streams, labels)),
  }));
  const captions = classes && labels?.map((label) => at(classes.names, label));
  return contactSheet(floatsOf(await device.read(await sampler.toImages(rows))), shape, captions);
}

export const diffusionTrain = implement(diffusionTrainKind, {
  tasks: [fitClass],
  async run(job) {
    const { architecture, betas, timesteps } = job.params;
    const schedule = await explaining('params.betas', () => new NoiseSchedule(betas, timesteps));
    const { denoiser, fitted } =
      architecture.name === 'unet'
        ? await trainUNet(job, architecture)
        : await fitMixture(job, architecture.rank, schedule);
    const summary = await writeFitted(fitted, (weights, label) =>
      job.output('denoiser', modelOutput(denoiser.withWeights(weights)), label),
    );
    const samples = await job.device.scope(() =>
      drawSamples(job, denoiser.withWeights(fitted.weights)),
    );
    await job.output('samples', samples);
    return summary;
  },
});
