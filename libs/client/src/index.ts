export * from './client';
export * from './connection';
export * from './downloads/download';
export * from './pages';
export * from './upload';
export type { LookupOptions } from './lookup';
export { isFolderReply } from './save';
export * from './shiftwork';
export * from './stand-ins';
