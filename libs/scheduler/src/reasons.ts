import type { Machine, Resources } from '@shiftwork/protocol';
import { book, serves } from './booking';
import type { Demand } from './state';

export function explainWait(machines: Machine[], demand: Demand): string {
  const { kind, resources, mounts = [] } = demand;
  if (machines.length === 0) {
    return 'No worker is online.';
  }
  const serving = machines.filter((machine) => serves(machine, demand));
  if (serving.length === 0) {
    const pool = resources.pool === undefined ? '' : ` in the pool "${resources.pool}"`;
    const mounted = mounts.map((name) => ` with the mount "${name}"`).join(' and');
    return `No online worker${pool}${mounted} runs jobs of the kind "${kind}".`;
  }
  if (!serving.some((machine) => book(machine, [], resources))) {
    return `No online worker could ever fit ${describe(resources)}. Ask for less, or add a worker.`;
  }
  return `Waiting for ${describe(resources)} to come free.`;
}

function describe({ gpus, threads, memory }: Resources): string {
  const parts = [
    gpus > 0 && `${gpus} GPU${gpus > 1 ? 's' : ''}`,
    `${threads} thread${threads > 1 ? 's' : ''}`,
    memory > 0 && `${Number((memory / 2 ** 30).toPrecision(3))} GiB of memory`,
  ];
  return new Intl.ListFormat('en-GB').format(parts.filter((part) => part !== false));
}
