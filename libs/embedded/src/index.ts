export * from './binaries';
export * from './free-port';
export * from './postgres';
export * from './processes';
