import type { Job } from '@shiftwork/protocol';
import { connect, type Server } from '../connect';
import { follow } from '../follow';
import { stopSignal } from '../services/signals';
import { previewSpec, readSpec, submitSpec } from '../specs';
import { describeRungs } from '../terminal/children';
import { printPreview, printResult } from '../terminal/result';

export interface RunOptions {
  json?: boolean;
  detach?: boolean;
  dryRun?: boolean;
  set?: string[];
}

type Afterwards = (server: Server, job: Job) => Promise<void>;

export async function run(path: string, options: RunOptions, afterwards?: Afterwards) {
  const spec = await readSpec(path, options.set);
  const interrupted = stopSignal();
  const server = await connect();
  let isDetached = false;
  try {
    const submitted = await (options.dryRun ? previewSpec : submitSpec)(server.client, spec);
    describeRungs(submitted).forEach((line) => console.error(line));
    if (options.dryRun) {
      return options.json
        ? console.log(JSON.stringify(submitted, null, 2))
        : printPreview(submitted);
    }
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
