export * from './expression';
export { gradient } from './gradients/differentiate';
export { type Edits, SUPPORTED_OPERATORS } from './import/import-graph';
export type { BatchNormLayer, BatchNormMode } from './import/node';
export { type Precision, PRECISIONS } from './lowering/precision';
export { type Activation, listActivations } from './model/activations';
export * from './model/any-batch';
export * from './model/batch-norm';
export * from './model/blocks';
export { modelOf } from './model/from-expression';
export * from './model/last-linear';
export * from './model/model';
export { claim } from './model/naming';
export { isStatistic, type Parameter } from './model/parameters';
export type { Role } from './model/roles';
export { PYTORCH_KEY } from './model/untie';
export { EXPORT_KEEPING_BATCH_NORM } from './onnx/checkpoints';
export {
  dataDependent,
  downstreamOf,
  nodeOf,
  onlyReshapes,
  producersOf,
  pruned,
  readersOf,
  sourceOf,
} from './onnx/flow';
export * from './onnx/graph';
export { DATA_TYPE_CODES } from './onnx/protobuf';
export { readOnnx, type SideFiles } from './onnx/read';
export * from './runtime/device';
export {
  type AnyTensor,
  DeviceTensor,
  deviceTensorsIn,
  download,
  free,
  keep,
  share,
} from './runtime/device-tensor';
export { GraphCache } from './runtime/graph-cache';
export type { Held } from './runtime/held';
export { runtimeFolder } from './runtime/native/library';
export { returnFreeMemory } from './runtime/native/host-memory';
export { NVRTC_LIBRARY } from './runtime/native/nvrtc';
export { runtimeVersion } from './runtime/native/ort';
export type { Program } from './runtime/program';
export { runUnchanged } from './runtime/unchanged';
export * from './sparse-matrix';
export * from './tensor';
export {
  type Anywhere,
  type Computed,
  leavesOf,
  mapLeaves,
  type OnDevice,
  type Traced,
  type Tree,
} from './trees';
