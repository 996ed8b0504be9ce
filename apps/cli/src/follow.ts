import type { Client } from '@shiftwork/client';
import { isFinal, type Job, type JobEvent } from '@shiftwork/protocol';
import { createProgressView } from './terminal/progress';

interface Following {
  /** Whether the job's log is shown too. */
  withLog?: boolean;
  /** Stops the showing, not the job. */
  signal?: AbortSignal;
}

/** Shows a job's progress until it is final, and gives it as it then is. */
export async function follow(client: Client, job: Job, { withLog, signal }: Following = {}) {
  if (isFinal(job.status)) {
    return job;
  }
  const view = createProgressView();
  try {
    for await (const event of client.events(job.id, signal)) {
      if (event.type === 'progress') {
        view.show(event.data);
      } else if (withLog) {
        linesOf(event).forEach((line) => view.print(line));
      }
    }
  } catch (error) {
    if (!signal?.aborted) {
      throw error;
    }
  } finally {
    view.clear();
  }
  return client.job(job.id);
}

function linesOf(event: JobEvent): string[] {
  if (event.type === 'status' && event.data.attempt > 1 && !isFinal(event.data.status)) {
    return [`Attempt ${event.data.attempt} is ${event.data.status}.`];
  }
  return event.type === 'logs' ? event.data.map(({ text }) => text) : [];
}
