import type { Surroundings } from '@shiftwork/kit';
import { explaining } from '@shiftwork/protocol';

// Where a job runs several methods, each refusal and warning says whose it is.

const subjectOf = (label: string) => `The method "${label}"`;

export function speakingFor<Result>(label: string, work: () => Result | Promise<Result>) {
  return explaining(subjectOf(label), work);
}

export function warningFor(label: string, { warn }: Surroundings): Surroundings['warn'] {
  return (message) => warn(`${subjectOf(label)}: ${message}`);
}
