import { mkdir, writeFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { type Job, tableSchema } from '@shiftwork/spec';
import type { Server } from '../connect';
import { inHome, packaged } from '../paths';
import { concludeDemo } from '../reproductions/demo-conclusion';
import { run } from './run';

const NEXT_STEPS = `What to try next:
  npx shiftwork demo --set vars.shift.name=feature   only the images shift, not the mix of classes
  npx shiftwork reproduce                            the main tables of 22 papers
  npx shiftwork init adapt                           a spec for a model and data of your own`;

export interface DemoOptions {
  set?: string[];
}

export async function demo({ set }: DemoOptions): Promise<void> {
  console.error('Federated averaging, then ATP, on Fashion-MNIST clients with shifted data.\n');
  await run(packaged('examples/demo.yaml'), { set }, async (server, job) => {
    const clients = await server.client.output(job.id, 'rates/clients');
    console.log(`\n${concludeDemo(tableSchema.parse(await clients.json()))}`);
    await saveResults(server, job);
    console.log(`\n${NEXT_STEPS}`);
  });
}

async function saveResults({ client, url, isEmbedded }: Server, job: Job): Promise<void> {
  const folder = inHome('demo', job.id);
  await mkdir(folder, { recursive: true });
  for (const [name, { type, filename }] of Object.entries(job.outputs)) {
    const isTable = type === 'table' || type === 'chart';
    const response = await client.output(job.id, name, isTable ? { format: 'csv' } : {});
    const saved = name.replaceAll('/', '-') + (isTable ? '.csv' : extname(filename));
    await writeFile(join(folder, saved), Buffer.from(await response.arrayBuffer()));
  }
  const way = isEmbedded
    ? 'open the link that "npx shiftwork up" prints, and choose "demo".'
    : `go to ${url}/jobs/${job.id}`;
  console.log(`\nTo open the results, see the tables, the model and the rates in:\n  ${folder}`);
  console.log(`To see its curves, tables and heat map in the dashboard, ${way}`);
}
