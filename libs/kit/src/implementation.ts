import type { Kind, Summary } from '@shiftwork/protocol';
import type { JobContext } from './context';
import type { Task } from './task';

/** A compute kind with its function. */
export interface Implementation {
  kind: Kind;
  tasks: readonly Task[];
  run(context: JobContext): Promise<Summary>;
}

interface Parts<OwnKind extends Kind> {
  /** Every task that `run` maps, so that a lent runner can find it by name. */
  tasks?: readonly Task<OwnKind>[];
  run(context: JobContext<OwnKind>): Promise<Summary>;
}

export function implement<OwnKind extends Kind>(
  kind: OwnKind,
  parts: Parts<OwnKind>,
): Implementation {
  return { kind, tasks: [], ...parts };
}

export function findTask({ kind, tasks }: Implementation, name: string): Task {
  const task = tasks.find((listed) => listed.name === name);
  if (!task) {
    throw new Error(`The kind "${kind.name}" does not list its task "${name}" under "tasks".`);
  }
  return task;
}
