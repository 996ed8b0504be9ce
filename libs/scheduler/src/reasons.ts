import type { Resources } from '@shiftwork/protocol';
import type { Overdraft } from './quotas';
import type { Demand } from './state';

const UNITS = { gpus: 'GPU', threads: 'thread' };

export const NO_WORKER = 'No worker is online.';
export const NO_OPEN_WORKER = 'Every worker is offline, stopping or drained.';
export const BEING_FREED = 'Room is being freed for it.';

export function notServed({ kind, resources, mounts = [] }: Demand): string {
  const pool = resources.pool === undefined ? '' : ` in the pool "${resources.pool}"`;
  const mounted = mounts.map((name) => ` with the mount "${name}"`).join(' and');
  const cure = kind === 'command' ? ' A worker needs --allow-commands for that.' : '';
  return `No online worker${pool}${mounted} runs jobs of the kind "${kind}".${cure}`;
}

export function tooLarge(needs: Resources): string {
  return `No online worker could ever fit ${describe(needs)}. Ask for less, or add a worker.`;
}

export function overQuota(project: string, { resource, limit, isForGood }: Overdraft): string {
  const quota = `the quota of the project "${project}", ${countOf(limit, resource)}`;
  return isForGood
    ? `It asks for more than ${quota}. Ask for less.`
    : `Waiting for room in ${quota}.`;
}

export function busy(needs: Resources, nextOn?: string): string {
  const place = nextOn === undefined ? ', behind other jobs' : `. It is next on "${nextOn}"`;
  return `Waiting for ${describe(needs)} to come free${place}.`;
}

function countOf(amount: number, resource: keyof typeof UNITS): string {
  return `${amount} ${UNITS[resource]}${amount > 1 || amount === 0 ? 's' : ''}`;
}

function describe({ gpus, threads, memory }: Resources): string {
  const processors =
    (gpus > 0 ? `${countOf(gpus, 'gpus')} and ` : '') + countOf(threads, 'threads');
  const gibibytes = Math.ceil(memory / 2 ** 30 / 0.01) / 100;
  return memory > 0 ? `${processors} with ${gibibytes} GiB of memory` : processors;
}
