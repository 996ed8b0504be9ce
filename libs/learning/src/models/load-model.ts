import { readFileSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Model, type OnnxNode, tensor } from '@shiftwork/engine';
import {
  at,
  explaining,
  input,
  InputError,
  type InputFiles,
  isSafePath,
  type LocalContent,
  numeric,
  oneOrMany,
  positiveNumber,
  source,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { findDamagedWeight } from './damage';

/** The metadata key that marks a model as written by Shiftwork, and holds its format's version. */
export const FORMAT_KEY = 'shiftwork.format';

export const modelInput = input({
  from: source.describe('An ONNX file, or a folder with one and its weights.'),
  mean: oneOrMany(z.array(numeric()).min(1))
    .optional()
    .describe('Subtracted from each channel of images in [0, 1] before the model sees them.'),
  std: oneOrMany(z.array(positiveNumber).min(1))
    .optional()
    .describe('Divides each channel, after the mean is subtracted.'),
});

export type ModelInput = z.output<typeof modelInput>;

export interface LoadedModel {
  model: Model;
  /** What errors call it: its place in the spec, and its file's name. */
  name: string;
  sha256: string;
}

/** Reads a model, with any normalisation that the spec gives as its first nodes. */
export async function loadModel(files: InputFiles, given: ModelInput, path: string) {
  const file = await files.open(given.from);
  const name = `${path} (${file.filename})`;
  const model = await explaining(name, async () => withNormalization(await readModel(file), given));
  const damaged = findDamagedWeight(model);
  if (damaged !== undefined) {
    const fault = `Its tensor "${damaged}" holds NaN or infinity`;
    throw new InputError(`${name}: ${fault}. Export a checkpoint from before training diverged.`);
  }
  return { model, name, sha256: file.sha256 } satisfies LoadedModel;
}

async function readModel({ path, isFolder }: LocalContent): Promise<Model> {
  if (!isFolder) {
    return Model.read(await readFile(path));
  }
  const paths = await readdir(path, { recursive: true });
  const graphs = paths.filter((name) => name.toLowerCase().endsWith('.onnx'));
  if (graphs.length !== 1) {
    throw new InputError(`It holds ${graphs.length} ONNX files. Give a folder with exactly one.`);
  }
  const graph = at(graphs, 0);
  const readSideFile = (name: string) => {
    const beside = join(dirname(graph), name);
    return isSafePath(name) && paths.includes(beside)
      ? readFileSync(join(path, beside))
      : undefined;
  };
  return Model.read(await readFile(join(path, graph)), readSideFile);
}

function withNormalization(model: Model, { mean, std }: ModelInput): Model {
  if (!mean && !std) {
    return model;
  }
  if (FORMAT_KEY in model.graph.metadata) {
    throw new InputError(
      'Shiftwork wrote it, so it normalises by itself. Remove "mean" and "std".',
    );
  }
  return prepend(prepend(model, 'Div', 'std', std ?? [1]), 'Sub', 'mean', mean ?? [0]);
}

/** Puts an operation with one number for each channel between the input and all that reads it. */
function prepend(model: Model, type: string, field: string, values: number[]): Model {
  const { graph } = model;
  const port = at(graph.inputs, 0);
  const channels = port.shape[1];
  if (typeof channels === 'number' && ![1, channels].includes(values.length)) {
    const fault = `It takes ${channels} channels, but "${field}" has ${values.length} values`;
    throw new InputError(`${fault}. Give one for each channel.`);
  }
  const name = `shiftwork.${field}`;
  const result = `${name}.result`;
  const first = {
    name,
    type,
    domain: '',
    inputs: [port.name, name],
    outputs: [result],
    attributes: {},
  };
  const redirect = (node: OnnxNode) => ({
    ...node,
    inputs: node.inputs.map((read) => (read === port.name ? result : read)),
  });
  const shape = port.shape.map((_, axis) => (axis === 1 ? values.length : 1));
  const initializers = { ...graph.initializers, [name]: tensor(values, shape) };
  return new Model({ ...graph, nodes: [first, ...graph.nodes.map(redirect)], initializers });
}
