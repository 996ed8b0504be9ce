export * from './codec';
export * from './context';
export * from './environment';
export * from './images';
export * from './implementation';
export * from './in-process';
export * from './outputs';
export * from './task';
