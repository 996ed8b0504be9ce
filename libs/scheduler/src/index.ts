export * from './capacity';
export { amountsOf } from './amounts';
export * from './schedule';
export * from './state';
export * from './succession';
