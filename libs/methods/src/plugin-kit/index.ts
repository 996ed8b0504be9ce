// What `import ... from 'shiftwork/kit'` gives: the parts that the built-in kinds are made of.
export * as data from '@shiftwork/data';
export * as engine from '@shiftwork/engine';
export {
  chartOutput,
  collect,
  defineTask,
  type Environment,
  fileOutput,
  implement,
  type Implementation,
  type JobContext,
  jsonOutput,
  runInProcess,
  tableOutput,
  type Task,
  type TaskContext,
} from '@shiftwork/kit';
export * as learning from '@shiftwork/learning';
export {
  algorithm,
  choice,
  count,
  defineKind,
  family,
  fileInput,
  fraction,
  InputError,
  methodDefiner,
  nonNegativeNumber,
  numeric,
  positiveNumber,
  type Summary,
  TransientError,
  wholeNumber,
} from '@shiftwork/protocol';
export { z } from 'zod';
export { loadClassification, loadDatasets } from './common/load';
export { modelOutput } from './common/outputs';
export { validatorOf } from './common/validation';
