export * from './start';
export type { ApiSettings } from './platform/settings';
