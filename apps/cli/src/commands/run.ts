import type { Client } from '@shiftwork/client';
import type { Job } from '@shiftwork/spec';
import { connect, type Server } from '../connect';
import { follow, sayCancelled } from '../follow';
import { unlessInterrupted } from '../interruption';
import { requirePlugins } from '../require-plugins';
import { stopSignal } from '../services/signals';
import { type LocalSpec, readSpec } from '../specs/read';
import { readEarlierSpec } from '../specs/rerun';
import { prepareSpec, submitSpec } from '../specs/submit';
import { describeJudging } from '../terminal/children';
import { shortId, titleOf } from '../terminal/jobs';
import { printJson } from '../terminal/print';
import { printPreview, printResult } from '../terminal/result';
import { printable } from '../terminal/text';

export interface RunOptions {
  json?: boolean;
  detach?: boolean;
  dryRun?: boolean;
  set?: string[];
}

type Handler = (server: Server, job: Job) => Promise<void>;

/** What is done with a job that has succeeded. */
interface OnSuccess {
  /** In place of the usual result. */
  show?: Handler;
  afterwards?: Handler;
}

export async function run(path: string, options: RunOptions, afterwards?: Handler) {
  const spec = await readSpec(path, options.set);
  return launch(() => Promise.resolve(spec), options, { afterwards });
}

export function rerun(job: string, options: RunOptions) {
  return launch((client) => readEarlierSpec(client, job, options.set), options);
}

export async function launch(
  specFrom: (client: Client) => Promise<LocalSpec>,
  options: RunOptions,
  { show, afterwards }: OnSuccess = {},
) {
  const interrupted = stopSignal();
  const server = await connect({ isLong: true });
  const { client } = server;
  let isDetached = false;
  try {
    await requirePlugins(server);
    const spec = await specFrom(client);
    const prepare = () => prepareSpec(client, spec);
    const prepared = await unlessInterrupted(prepare, interrupted, 'Nothing was submitted.');
    const submitted = await submitSpec(client, spec, prepared, options.dryRun);
    describeJudging(submitted).forEach((line) => console.error(line));
    if (options.dryRun) {
      return options.json ? printJson(submitted) : printPreview(submitted);
    }
    isDetached = options.detach ?? false;
    const job = isDetached ? submitted : await followOrCancel(server, submitted, interrupted);
    await (show && job.status === 'succeeded' ? show(server, job) : print(server, job, options));
    if (job.status === 'succeeded') {
      await afterwards?.(server, job);
    } else if (!isDetached) {
      process.exitCode = 1;
    }
  } finally {
    await server.release({ keep: isDetached });
  }
}

async function followOrCancel({ client }: Server, submitted: Job, signal: AbortSignal) {
  console.error(printable(`Submitted ${titleOf(submitted)}. Ctrl-C cancels it.`));
  const job = await follow(client, submitted, { withLog: true, signal });
  return signal.aborted ? sayCancelled(await client.cancel(job.id)) : job;
}

async function print(server: Server, job: Job, { json, detach }: RunOptions): Promise<void> {
  if (json) {
    printJson(job);
    if (job.error) {
      console.error(printable(`The job ended as ${job.status}: ${job.error.message}`));
    }
  } else if (detach) {
    const note = server.isEmbedded ? ' "shiftwork down" stops the embedded stack.' : '';
    console.log(`Submitted the job ${job.id} to ${server.url}.`);
    console.log(`"shiftwork wait ${shortId(job.id)}" follows it.${note}`);
  } else {
    await printResult(server.client, job);
  }
}
