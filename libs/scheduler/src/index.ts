export * from './capacity';
export * from './schedule';
export type * from './state';
