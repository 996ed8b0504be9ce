import { stat } from 'node:fs/promises';
import * as ops from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { at, explaining, InputError, unlessMissing } from '@shiftwork/util';
import { isGraphNetwork } from './graph';
import { implementations } from './implementations';

/** The side at which a model that takes images of any size is described. */
const USUAL_SIDE = 224;

interface NormLayer {
  name: string;
  /** The ONNX operator, or "in plain operators". */
  type: string;
}

/** Whether a kind, or a method within one, can work on a model with its default options. */
export interface Use {
  method: string;
  /** Why it cannot. */
  obstacle?: string;
}

export interface Inspection {
  opset: number;
  inputs: ops.Port[];
  outputs: ops.Port[];
  classes?: string[];
  /** What jobs change as they load it. */
  notes: string[];
  parameters: readonly ops.Parameter[];
  norms: NormLayer[];
  lastLinear?: { features: string; shape: ops.Shape };
  /** For one row. */
  activations: ops.Activation[];
  uses: Use[];
}

/** What jobs will make of an ONNX file on this machine, or of a folder with one. */
export function inspectModel(path: string): Promise<Inspection> {
  return explaining(path, async () => {
    const read = await readLocal(path);
    return read instanceof ops.Model ? inspectImported(read) : inspectGraphNetwork(read);
  });
}

async function inspectImported(read: ops.Model): Promise<Inspection> {
  const model = await ml.standardize(ml.forClassifying(read));
  const shapes = model.graph.inputs.map((port) => usualShape(model, port));
  const head = ops.findLastLinear(ml.withoutFinalSoftmax(model));
  const { opset, inputs, outputs } = read.graph;
  return {
    opset,
    inputs,
    outputs,
    classes: ml.describeModel(model).classes,
    notes: notesOn(read, model),
    parameters: model.parameters,
    norms: normsOf(model),
    lastLinear: head && { features: head.features, shape: head.weight.shape },
    activations: ops.listActivations(model, shapes),
    uses: listUses(model, at(shapes, 0).slice(1)),
  };
}

function inspectGraphNetwork({ opset, inputs, outputs }: ops.OnnxGraph): Inspection {
  const notes = ['It is a network of a graph. Jobs run it as it is, so its layers are not listed.'];
  const layers = { parameters: [], norms: [], activations: [] };
  return { opset, inputs, outputs, notes, ...layers, uses: listGraphUses() };
}

/** A graph's network is not imported, since it may use operators that the engine lacks. */
function parse(bytes: Uint8Array, sideFiles?: ops.SideFiles): ops.Model | ops.OnnxGraph {
  const graph = ops.readOnnx(bytes, sideFiles);
  return isGraphNetwork(graph) ? graph : ops.Model.read(bytes, sideFiles);
}

async function readLocal(path: string): Promise<ops.Model | ops.OnnxGraph> {
  const status = await unlessMissing(stat(path));
  if (!status) {
    throw new InputError('It does not exist. Give the path of an ONNX file.');
  }
  return status.isDirectory()
    ? ml.parseModelFiles({ path, isFolder: true }, parse)
    : ml.parseWithSideFiles(path, parse);
}

function usualShape(model: ops.Model, { shape }: ops.Port): ops.Shape {
  const described = ml.describeModel(model).shape;
  const usual = [1, ...(described ?? [3, USUAL_SIDE, USUAL_SIDE])];
  return shape.map((size, axis) => (typeof size === 'number' ? size : (usual[axis] ?? 1)));
}

function notesOn(read: ops.Model, loaded: ops.Model): string[] {
  const notes: string[] = [];
  if (read.fixedBatch !== undefined) {
    const outcome = loaded.fixedBatch
      ? 'Larger ones run in parts, which is slower'
      : 'Jobs free it';
    notes.push(`It was exported for a batch of ${read.fixedBatch}. ${outcome}.`);
  }
  if (ml.takesChannelsLast(read)) {
    notes.push('It takes channels last. Jobs reorder the images for it.');
  }
  if (ml.takesBytes(read) && !ml.takesBytes(loaded)) {
    notes.push('It takes pixels from 0 to 255. Jobs scale the images for it.');
  }
  if (read.graph.outputs.length > 1) {
    notes.push(
      `Jobs use its output "${at(loaded.graph.outputs, 0).name}", unless "output" names another.`,
    );
  }
  if (ml.finalSoftmax(loaded)) {
    notes.push('It ends in a softmax. Jobs use the logits before it.');
  }
  return notes;
}

function normsOf({ parameters, graph }: ops.Model): NormLayer[] {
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

const checks = implementations.flatMap(({ kind, requires = {} }) =>
  Object.entries(typeof requires === 'function' ? { [kind.name]: requires } : requires),
);

function listUses(model: ops.Model, rowShape: ops.Shape): Use[] {
  return checks.map(([method, check]) => {
    try {
      check(model, rowShape);
      return { method };
    } catch (error) {
      if (error instanceof InputError) {
        return { method, obstacle: error.message };
      }
      throw error;
    }
  });
}

function listGraphUses(): Use[] {
  const obstacle = "It takes a graph's features and edges. Give a model of rows.";
  return checks.map(([method]) => (method === 'graph.detect' ? { method } : { method, obstacle }));
}
