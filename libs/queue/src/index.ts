export * from './lost-connections';
export * from './worker-queues';
