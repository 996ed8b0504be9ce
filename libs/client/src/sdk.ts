// What `import ... from 'shiftwork'` gives. Each name here is a promise to users.
export {
  type Artifact,
  InputError,
  isFinal,
  type Job,
  type JobEvent,
  type JobFilter,
  type JobStatus,
  type KindSummary,
  type Output,
  type Page,
  type Problem,
  type Spec,
  type StoredLine,
  type StoredPoint,
  type Table,
  TransientError,
  ValidationError,
  type WorkerSummary,
} from '@shiftwork/protocol';
export { ApiError } from './connection';
export { allItems } from './pages';
export {
  Shiftwork,
  type ShiftworkOptions,
  type StartOptions,
  type Transfer,
  type WrittenSpec,
} from './shiftwork';
