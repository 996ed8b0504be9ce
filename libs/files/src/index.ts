export * from './archives';
export * from './folders';
export * from './hashing';
export * from './tar';
