export type { SupervisorSettings } from './settings';
export { Supervisor } from './supervisor';
