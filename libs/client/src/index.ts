export * from './client';
export * from './connection';
export * from './pages';
export * from './upload';
