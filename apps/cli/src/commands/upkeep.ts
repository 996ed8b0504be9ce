import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@shiftwork/client';
import { explaining, seconds, validate } from '@shiftwork/protocol';
import { withServer } from '../connect';
import { formatBytes, printable } from '../terminal/text';

const POLL_MS = 500;

export interface DrainOptions {
  wait?: boolean;
  undo?: boolean;
}

export interface CollectOptions {
  keep: string;
  dryRun?: boolean;
  json?: boolean;
}

export function drain(worker: string, { wait, undo }: DrainOptions): Promise<void> {
  return withServer(async ({ client }) => {
    if (undo) {
      await client.admin.undrain(worker);
      console.log(`${printable(worker)} takes work again.`);
      return;
    }
    const ids = (await client.admin.drain(worker)).items.map(({ id }) => id);
    console.log(`${printable(worker)} is given no more work.`);
    while (wait && (await isAnyBusy(client, ids))) {
      await sleep(POLL_MS);
    }
  });
}

async function isAnyBusy(client: Client, ids: string[]): Promise<boolean> {
  const { items } = await client.workers();
  return items.some(({ id, running }) => ids.includes(id) && running.length > 0);
}

export function remove(names: string[], { project }: { project?: string }): Promise<void> {
  return withServer(async ({ client }) => {
    for (const name of names) {
      const isArtifact = name.startsWith('artifact:');
      await (isArtifact ? client.deleteArtifact(name, { project }) : client.deleteJob(name));
      console.log(`Deleted ${printable(name)}.`);
    }
    console.log('"shiftwork gc" frees the space of their files.');
  });
}

export async function collect({ keep, dryRun = false, json }: CollectOptions): Promise<void> {
  const keepSeconds = /^0s?$/.test(keep)
    ? 0
    : await explaining('--keep', () => validate(seconds, keep));
  const collection = await withServer(({ client }) =>
    client.admin.collect({ keepSeconds, dryRun }),
  );
  const { files, bytes } = collection;
  const verb = dryRun ? 'Would delete' : 'Deleted';
  const sentence = `${verb} ${files} file${files === 1 ? '' : 's'}, ${formatBytes(bytes)}.`;
  console.log(json ? JSON.stringify(collection) : sentence);
}
