import { stat } from 'node:fs/promises';
import {
  type Activation,
  findLastLinear,
  listActivations,
  Model,
  type OnnxGraph,
  type Parameter,
  type Port,
  readOnnx,
  type Shape,
  type SideFiles,
} from '@shiftwork/engine';
import {
  describeModel,
  finalSoftmax,
  parseModelFiles,
  parseWithSideFiles,
  standardize,
  takesChannelsLast,
  withoutFinalSoftmax,
} from '@shiftwork/learning';
import { at, explaining, InputError, unlessMissing } from '@shiftwork/protocol';
import { isGraphNetwork } from '../graph/given-network';
import { listGraphUses, listUses, type Use } from './uses';

/** The side at which a model that takes images of any size is described. */
const USUAL_SIDE = 224;

export interface NormLayer {
  name: string;
  /** The ONNX operator, or "in plain operators". */
  type: string;
}

export interface Inspection {
  opset: number;
  inputs: Port[];
  outputs: Port[];
  classes?: string[];
  /** What jobs change as they load it. */
  notes: string[];
  parameters: readonly Parameter[];
  norms: NormLayer[];
  lastLinear?: { features: string; shape: Shape };
  /** For one row. */
  activations: Activation[];
  uses: Use[];
}

/** What jobs will make of an ONNX file on this machine, or of a folder with one. */
export function inspectModel(path: string): Promise<Inspection> {
  return explaining(path, async () => {
    const read = await readLocal(path);
    return read instanceof Model ? inspectImported(read) : inspectGraphNetwork(read);
  });
}

async function inspectImported(read: Model): Promise<Inspection> {
  const model = await standardize(read);
  const shapes = model.graph.inputs.map((port) => usualShape(model, port));
  const head = findLastLinear(withoutFinalSoftmax(model));
  const { opset, inputs, outputs } = read.graph;
  return {
    opset,
    inputs,
    outputs,
    classes: describeModel(model).classes,
    notes: notesOn(read, model),
    parameters: model.parameters,
    norms: normsOf(model),
    lastLinear: head && { features: head.features, shape: head.weight.shape },
    activations: listActivations(model, shapes),
    uses: listUses(model, at(shapes, 0).slice(1)),
  };
}

function inspectGraphNetwork({ opset, inputs, outputs }: OnnxGraph): Inspection {
  const notes = ['It is a network of a graph. Jobs run it as it is, so its layers are not listed.'];
  const layers = { parameters: [], norms: [], activations: [] };
  return { opset, inputs, outputs, notes, ...layers, uses: listGraphUses() };
}

/** A graph's network is not imported, since it may use operators that the engine lacks. */
function parse(bytes: Uint8Array, sideFiles?: SideFiles): Model | OnnxGraph {
  const graph = readOnnx(bytes, sideFiles);
  return isGraphNetwork(graph) ? graph : Model.read(bytes, sideFiles);
}

async function readLocal(path: string): Promise<Model | OnnxGraph> {
  const status = await unlessMissing(stat(path));
  if (!status) {
    throw new InputError('It does not exist. Give the path of an ONNX file.');
  }
  return status.isDirectory()
    ? parseModelFiles({ path, isFolder: true }, parse)
    : parseWithSideFiles(path, parse);
}

function usualShape(model: Model, { shape }: Port): Shape {
  const described = describeModel(model).shape;
  const usual = [1, ...(described ?? [3, USUAL_SIDE, USUAL_SIDE])];
  return shape.map((size, axis) => (typeof size === 'number' ? size : (usual[axis] ?? 1)));
}

function notesOn(read: Model, loaded: Model): string[] {
  const notes: string[] = [];
  if (read.fixedBatch !== undefined) {
    const outcome = loaded.fixedBatch
      ? 'Larger ones run in parts, which is slower'
      : 'Jobs free it';
    notes.push(`It was exported for a batch of ${read.fixedBatch}. ${outcome}.`);
  }
  if (takesChannelsLast(read)) {
    notes.push('It takes channels last. Jobs reorder the images for it.');
  }
  if (finalSoftmax(read)) {
    notes.push('It ends in a softmax. Jobs use the logits before it.');
  }
  return notes;
}

function normsOf({ parameters, graph }: Model): NormLayer[] {
  const types = new Map(graph.nodes.map(({ name, type }) => [name, type]));
  const scales = parameters.filter(({ role }) => role === 'scale');
  return scales.map(({ name, layer }) => {
    const type = types.get(layer) ?? '';
    const isWhole = type.endsWith('Normalization');
    return {
      name: name.replace(/\.(weight|scale)$/, ''),
      type: isWhole ? type : 'in plain operators',
    };
  });
}
