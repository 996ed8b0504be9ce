export { adapters, isListOption, needsOf } from './adapters/adapters';
export { pythonAdapter } from './adapters/python';
export { SURGICAL_BLOCKS } from './adapters/surgical';
export {
  type Adapter,
  type AdapterContext,
  AdapterRun,
  KEEP_BATCH_NORM,
  requireBatchNorm,
  UnsuitableError,
} from './parts/adapter';
export type { ChosenAdapter } from './parts/wrappers';
