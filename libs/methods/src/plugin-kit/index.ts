// What `import ... from 'shiftwork/kit'` gives: the parts that the built-in kinds are made of.
// A released name stays for good, so each is chosen, and the libraries' other names are free to change.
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
export { loadClassification, loadDatasets } from '../common/load';
export { modelOutput } from '../common/outputs';
export { validatorOf } from '../common/validation';
export * as data from './data';
export * as engine from './engine';
export * as learning from './learning';
