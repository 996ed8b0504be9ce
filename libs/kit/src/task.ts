import type { Kind } from '@shiftwork/protocol';
import type { Checkpoints } from './context';
import type { Environment } from './environment';

export type TaskContext<OwnKind extends Kind = Kind> = Environment<OwnKind> & Checkpoints;

/**
 * A piece of a job that any worker may run, perhaps more than once. Its result must depend only on
 * the spec and its arguments, which like the result are plain data.
 */
export interface Task<
  OwnKind extends Kind = Kind,
  Loaded = unknown,
  Item = unknown,
  Shared = unknown,
  Result = unknown,
> {
  name: string;
  /** Runs once in each runner, however many tasks use it. */
  setup: (environment: Environment<OwnKind>) => Promise<Loaded>;
  run(loaded: Loaded, item: Item, shared: Shared, context: TaskContext<OwnKind>): Promise<Result>;
}

export function defineTask<OwnKind extends Kind, Loaded, Item, Shared, Result>(
  task: Task<OwnKind, Loaded, Item, Shared, Result>,
): Task<OwnKind, Loaded, Item, Shared, Result> {
  return task;
}

export async function runTask<OwnKind extends Kind, Loaded, Item, Shared, Result>(
  task: Task<OwnKind, Loaded, Item, Shared, Result>,
  item: Item,
  shared: Shared,
  context: TaskContext<OwnKind>,
): Promise<Result> {
  return task.run(await context.once(task.setup), item, shared, context);
}
