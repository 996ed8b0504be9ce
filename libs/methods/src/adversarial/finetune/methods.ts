import { family } from '@shiftwork/protocol';
import { pgdTraining, trades } from './classifier-methods';
import { clean, fare, pmgAft, saft, tecoa, tgaZsr } from './encoder-methods';

const FOR_ENCODERS = [saft, tecoa, tgaZsr, fare, pmgAft, clean] as const;
const FOR_CLASSIFIERS = [pgdTraining, trades] as const;

export const encoderMethods = family(FOR_ENCODERS);
export const classifierMethods = family(FOR_CLASSIFIERS);

/** What a spec chooses from. */
export const methodChoice = family([...FOR_ENCODERS, ...FOR_CLASSIFIERS]).defaultingTo({
  name: 'saft',
});

export function tunesEncoder({ name }: { name: string }): boolean {
  return encoderMethods.names.includes(name);
}

/** Whether a method learns without labels or texts. */
export function isUnsupervised({ name }: { name: string }): boolean {
  return name === fare.name;
}

/** Whether its attack raises a distance from the clean image, whose gradient is zero there. */
export function needsRandomStart({ name }: { name: string }): boolean {
  return name === fare.name || name === trades.name;
}
