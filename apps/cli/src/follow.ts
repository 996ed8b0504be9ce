import { isFinal, type Job } from '@shiftwork/protocol';
import type { Server } from './connect';
import { createProgressView } from './terminal/progress';

/** Shows a job's progress until it is final. The signal cancels the job. */
export async function follow({ client }: Server, job: Job, interrupted: AbortSignal): Promise<Job> {
  const view = createProgressView();
  try {
    for await (const event of client.events(job.id, interrupted)) {
      if (event.type === 'progress') {
        view.show(event.data);
      } else if (event.type === 'logs') {
        event.data.forEach(({ text }) => view.print(text));
      } else if (event.type === 'status' && event.data.attempt > 1 && !isFinal(event.data.status)) {
        view.print(`Attempt ${event.data.attempt} is ${event.data.status}.`);
      }
    }
  } catch (error) {
    if (!interrupted.aborted) {
      throw error;
    }
  } finally {
    view.clear();
  }
  return interrupted.aborted ? client.cancel(job.id) : client.job(job.id);
}
