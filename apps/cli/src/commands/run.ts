import type { Job } from '@shiftwork/protocol';
import { connect, type Server } from '../connect';
import { follow } from '../follow';
import { stopSignal } from '../services/signals';
import { readSpec, submitSpec } from '../specs';
import { printResult } from '../terminal/result';

export interface RunOptions {
  json?: boolean;
  detach?: boolean;
  set?: string[];
}

type Afterwards = (server: Server, job: Job) => Promise<void>;

export async function run(path: string, options: RunOptions, afterwards?: Afterwards) {
  const spec = await readSpec(path, options.set);
  const interrupted = stopSignal();
  const server = await connect();
  let isDetached = false;
  try {
    const submitted = await submitSpec(server.client, spec);
    isDetached = options.detach ?? false;
    const job = isDetached ? submitted : await follow(server, submitted, interrupted);
    await print(server, job, options);
    if (job.status === 'succeeded') {
      await afterwards?.(server, job);
    } else if (!isDetached) {
      process.exitCode = 1;
    }
  } finally {
    await server.release({ keep: isDetached });
  }
}

async function print(server: Server, job: Job, { json, detach }: RunOptions): Promise<void> {
  if (json) {
    console.log(JSON.stringify(job, null, 2));
    if (job.error) {
      console.error(`The job ended as ${job.status}: ${job.error.message}`);
    }
  } else if (detach) {
    const note = server.isEmbedded ? ' "shiftwork down" stops the embedded stack.' : '';
    console.log(`Submitted the job ${job.id} to ${server.url}.${note}`);
  } else {
    await printResult(server.client, job);
  }
}
