export * from './worker-queues';
