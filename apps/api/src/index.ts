export * from './start';
export type { ApiSettings } from './platform/settings';
export { backUp, restore } from './maintenance/backup';
