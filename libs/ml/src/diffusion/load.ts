import { createHash } from 'node:crypto';
import { readdir, readFile, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { formatShape, type Model, placeholder, sameShape, type Shape } from '@shiftwork/engine';
import { fileInput, input, type InputFiles, source } from '@shiftwork/spec';
import { at, explaining, InputError, LIMITS } from '@shiftwork/util';
import type { z } from 'zod';
import { loadModel } from '../models/load-model';
import { Denoiser, DENOISER_KEY } from './denoiser';
import {
  describedFields,
  type Description,
  descriptionSchema,
  exportedDescription,
  readDescription,
  readSchedulerConfig,
  USUAL_DESCRIPTION,
} from './description';

export const denoiserInput = input({
  from: source.describe('An ONNX file or its folder. Its inputs: images, time and any class.'),
  ...describedFields.partial().shape,
}).describe('The output of diffusion.train, or a denoiser of your own with its description.');

export const schedulerInput = fileInput
  .optional()
  .describe("The denoiser's scheduler_config.json from diffusers, unless its folder holds one.");

interface DenoiserInputs {
  denoiser: z.output<typeof denoiserInput>;
  scheduler?: z.output<typeof schedulerInput>;
}

interface LoadedDenoiser {
  denoiser: Denoiser;
  /** A hash of the file and its description: all that decides what it predicts. */
  fingerprint: string;
}

/** `offered` is the shape of the job's rows, for a file that leaves its own open. */
export async function loadDenoiser(
  files: InputFiles,
  inputs: DenoiserInputs,
  offered?: Shape,
): Promise<LoadedDenoiser> {
  const { from, ...written } = inputs.denoiser;
  const { model, name, sha256 } = await loadModel(files, { from }, 'inputs.denoiser');
  const configured = await readScheduler(files, inputs);
  const denoiser = await explaining(name, () => {
    const description = describe(model, { ...configured, ...written }, offered);
    requirePorts(model, description);
    return requireOutput(new Denoiser(model, description));
  });
  const identity = JSON.stringify([sha256, descriptionSchema.parse(denoiser.description)]);
  return { denoiser, fingerprint: createHash('sha256').update(identity).digest('hex') };
}

async function readScheduler(files: InputFiles, { denoiser, scheduler }: DenoiserInputs) {
  const { path, isFolder } = await files.open((scheduler ?? denoiser).from);
  const inFolder = isFolder ? await readdir(path, { recursive: true }) : [];
  const found = inFolder.sort().find((name) => basename(name) === 'scheduler_config.json');
  if (!scheduler && !found) {
    return {};
  }
  return explaining(scheduler ? 'inputs.scheduler' : `inputs.denoiser (${found})`, async () => {
    const file = found ? join(path, found) : path;
    const status = await stat(file);
    const isPlausible = status.isFile() && status.size <= LIMITS.specBytes;
    return readSchedulerConfig(isPlausible ? await readFile(file, 'utf8') : '');
  });
}

function describe(model: Model, given: Partial<Description>, offered?: Shape): Description {
  const own = readDescription(model, DENOISER_KEY, descriptionSchema);
  const repeated = Object.keys(given).find((field) => field !== 'clip');
  if (own && repeated) {
    throw new InputError(`Shiftwork wrote it, so it describes itself. Remove "${repeated}".`);
  }
  const shape = shapeOf(model, given.shape ?? offered);
  return { ...USUAL_DESCRIPTION, ...(own ?? exportedDescription(model)), ...given, shape };
}

function shapeOf({ graph }: Model, offered?: Shape): number[] {
  const declared = at(graph.inputs, 0).shape.slice(1);
  return declared.map((size, axis) => {
    const known = typeof size === 'number' ? size : offered?.[axis];
    if (known === undefined) {
      throw new InputError('It takes images of any size. Give "shape", as in [3, 32, 32].');
    }
    return known;
  });
}

function requirePorts({ graph }: Model, { classes, time }: Description): void {
  const [rows, timePort, label, ...others] = graph.inputs;
  const isNumber = (shape: readonly unknown[]) => shape.slice(1).every((size) => size === 1);
  const takesRows = rows?.dtype === 'float32' && rows.shape.length > 1;
  const takesNumbers = graph.inputs.slice(1).every(({ shape }) => isNumber(shape));
  if (!timePort || !takesRows || !takesNumbers || others.length > 0) {
    const found = graph.inputs.map(({ name, shape }) => `${name} ${formatShape(shape)}`);
    const need = 'A denoiser takes float32 images, then the time, then perhaps a class';
    throw new InputError(`Its inputs are ${found.join(', ')}. ${need}.`);
  }
  if (label && !classes) {
    throw new InputError(`It takes a class, "${label.name}". Give their number as "classes".`);
  }
  if (!label && classes) {
    throw new InputError('It takes no class. Remove "classes".');
  }
  if (time === 'fraction' && !timePort.dtype.startsWith('float')) {
    throw new InputError('It takes the time as a whole number, not a fraction. Remove "time".');
  }
}

function requireOutput(denoiser: Denoiser): Denoiser {
  const noisy = placeholder('noisy', [2, ...denoiser.shape], 'float32');
  const time = placeholder('time', [], 'float32');
  const labels = denoiser.classes ? [placeholder('class', [2], 'int64')] : [];
  const output = denoiser.output(noisy, { level: { time, signal: time, std: time }, labels });
  if (!sameShape(output.shape, noisy.shape)) {
    const fault = `It turns ${formatShape(noisy.shape)} into ${formatShape(output.shape)}`;
    throw new InputError(`${fault}. A denoiser's first output has the shape of its images.`);
  }
  return denoiser;
}
