import { InputError, productOf } from '@shiftwork/protocol';
import { ARRAY_TYPES, type DataType, formatShape, type Tensor, tensor } from '../tensor';
import { CHECKPOINT_ADVICE, isCheckpoint } from './checkpoints';
import type { Attribute, OnnxGraph, OnnxNode, Port } from './graph';
import { moduleOf } from './modules';
import {
  ATTRIBUTE_CODES,
  type AttributeMessage,
  DATA_TYPE_CODES,
  decodeModel,
  type ModelMessage,
  type NodeMessage,
  type PairMessage,
  type PortMessage,
  type TensorMessage,
} from './protobuf';

const OLDEST_OPSET = 11;
const EXPORT_AGAIN = 'Export the model again, or upload the whole file.';

/** Reads a file that lies beside the model, which holds its larger weights. */
export type SideFiles = (name: string) => Uint8Array | undefined;

export function readOnnx(bytes: Uint8Array, sideFiles: SideFiles = () => undefined): OnnxGraph {
  const { graph, opsets = [], metadata = [] } = decode(bytes);
  const opset = opsets.find(({ domain }) => isStandardDomain(domain))?.version;
  if (!graph?.nodes || !graph.outputs || opset === undefined) {
    throw new InputError(`It is not an ONNX model, or it is cut short. ${EXPORT_AGAIN}`);
  }
  if (opset < OLDEST_OPSET) {
    throw new InputError(`It uses opset ${opset}. Export it with opset ${OLDEST_OPSET} or later.`);
  }
  const initializers = Object.fromEntries(
    (graph.initializers ?? []).map((stored) => [stored.name ?? '', readTensor(stored, sideFiles)]),
  );
  // Older exporters list the weights among the inputs too.
  const inputs = (graph.inputs ?? []).filter(({ name = '' }) => !Object.hasOwn(initializers, name));
  return {
    opset: Number(opset),
    inputs: inputs.map(readPort),
    outputs: graph.outputs.map(readPort),
    nodes: graph.nodes.map((node) => readNode(node, sideFiles)),
    initializers,
    metadata: readPairs(metadata),
  };
}

function decode(bytes: Uint8Array): ModelMessage {
  if (isCheckpoint(bytes)) {
    throw new InputError(CHECKPOINT_ADVICE);
  }
  try {
    return decodeModel(bytes);
  } catch {
    throw new InputError(`It is not an ONNX model, or it is damaged or cut short. ${EXPORT_AGAIN}`);
  }
}

function isStandardDomain(domain = ''): boolean {
  return domain === '' || domain === 'ai.onnx';
}

function readPairs(pairs: PairMessage[]): Record<string, string> {
  return Object.fromEntries(pairs.map(({ key = '', value = '' }) => [key, value]));
}

export function dataTypeOf(code: number | undefined, owner: string): DataType {
  const names = Object.keys(DATA_TYPE_CODES) as DataType[];
  const dtype = names.find((name) => DATA_TYPE_CODES[name] === code);
  if (!dtype) {
    throw new InputError(
      `${owner} has ONNX data type ${code}, which the engine cannot compute with. ` +
        'Export the model in float32, without quantisation.',
    );
  }
  return dtype;
}

function readPort({ name = '', type }: PortMessage): Port {
  const dimensions = type?.tensor?.shape?.dimensions ?? [];
  return {
    name,
    dtype: dataTypeOf(type?.tensor?.dataType, `"${name}"`),
    shape: dimensions.map(({ size = 0n, name }) => (size > 0 ? Number(size) : (name ?? 'any'))),
  };
}

function readNode(node: NodeMessage, sideFiles: SideFiles): OnnxNode {
  const { type = '', domain = '', inputs = [], outputs = [] } = node;
  const attributes: Record<string, Attribute> = {};
  for (const attribute of node.attributes ?? []) {
    const value = readAttribute(attribute, sideFiles);
    if (value !== undefined) {
      attributes[attribute.name ?? ''] = value;
    }
  }
  const name = node.name || (outputs[0] ?? type);
  const ownDomain = isStandardDomain(domain) ? '' : domain;
  const module = moduleOf(name, readPairs(node.metadata ?? []));
  return { name, type, domain: ownDomain, inputs, outputs, attributes, module };
}

/** Subgraphs are skipped: the operators that hold them are refused by name on import. */
function readAttribute(attribute: AttributeMessage, sideFiles: SideFiles): Attribute | undefined {
  switch (attribute.type) {
    case ATTRIBUTE_CODES.float:
      return { float: attribute.float ?? 0 };
    case ATTRIBUTE_CODES.int:
      return Number(attribute.int ?? 0);
    case ATTRIBUTE_CODES.text:
      return new TextDecoder().decode(attribute.text);
    case ATTRIBUTE_CODES.tensor:
      return readTensor(attribute.tensor ?? {}, sideFiles);
    case ATTRIBUTE_CODES.floats:
      return { floats: attribute.floats ?? [] };
    case ATTRIBUTE_CODES.ints:
      return (attribute.ints ?? []).map(Number);
    default:
      return undefined;
  }
}

function readTensor(stored: TensorMessage, sideFiles: SideFiles): Tensor {
  const owner = `The tensor "${stored.name ?? ''}"`;
  const dtype = dataTypeOf(stored.dataType, owner);
  const shape = (stored.shape ?? []).map(Number);
  const raw = stored.external ? readExternal(stored.external, sideFiles) : stored.raw;
  const listed = stored.floats ?? stored.doubles ?? stored.int32s ?? stored.int64s ?? [];
  const length = raw ? raw.length / ARRAY_TYPES[dtype].BYTES_PER_ELEMENT : listed.length;
  if (length !== productOf(shape)) {
    const needed = `its shape ${formatShape(shape)} needs ${productOf(shape)}`;
    throw new InputError(`${owner} holds ${length} values, but ${needed}. ${EXPORT_AGAIN}`);
  }
  if (!raw) {
    return tensor(listed.map(Number), shape, dtype);
  }
  // The copy aligns the bytes, and lets go of the file's buffer.
  return { dtype, shape, data: new ARRAY_TYPES[dtype](new Uint8Array(raw).buffer) };
}

function readExternal(pairs: PairMessage[], sideFiles: SideFiles): Uint8Array {
  const { location = '', offset = '0', length } = readPairs(pairs);
  const file = sideFiles(location);
  if (!file) {
    throw new InputError(
      `Its weights are in the side file "${location}", which did not come with it. ` +
        'Keep both files under the names that they were exported with, or give a folder with both.',
    );
  }
  const start = Number(offset);
  return file.subarray(start, length === undefined ? undefined : start + Number(length));
}
