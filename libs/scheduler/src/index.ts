export * from './schedule';
export type * from './state';
