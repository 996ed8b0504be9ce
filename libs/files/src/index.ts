export * from './archives';
export * from './folders';
export * from './hashing';
export * from './kept-folder';
export * from './tar';
