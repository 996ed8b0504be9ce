import { untilAborted } from './services/signals';

/** The user has pressed Ctrl-C. The message says what that leaves behind. */
export class Interrupted extends Error {}

/** Abandons the work on a signal, so the process must then exit. */
export async function unlessInterrupted<Result>(
  work: () => Promise<Result>,
  signal: AbortSignal,
  farewell = 'Interrupted.',
): Promise<Result> {
  const interruption = untilAborted(signal).then(() => Promise.reject(new Interrupted(farewell)));
  return signal.aborted ? interruption : Promise.race([work(), interruption]);
}
