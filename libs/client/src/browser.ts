// The part of the SDK that needs no file system.
export * from './client';
export * from './connection';
