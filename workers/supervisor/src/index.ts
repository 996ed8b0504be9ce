export { findGpus } from './gpus';
export type { SupervisorSettings } from './settings';
export { Supervisor } from './supervisor';
