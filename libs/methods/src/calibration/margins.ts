import { floatsOf, type Tensor } from '@shiftwork/engine';
import { at, InputError, range } from '@shiftwork/protocol';

// With two classes, the first is called real and the second fake.

export function isBinary(logits: Tensor): boolean {
  return logits.shape[1] === 2;
}

/** For each row, the second logit less the first. It is positive where the row is called fake. */
export function marginsOf(logits: Tensor): number[] {
  if (!isBinary(logits)) {
    const fault = `It moves the threshold between two classes, and there are ${logits.shape[1]}`;
    throw new InputError(`${fault}. Use "temperature".`);
  }
  const values = floatsOf(logits);
  return range(values.length / 2).map((row) => at(values, 2 * row + 1) - at(values, 2 * row));
}

export function byClass(margins: readonly number[], labels: readonly number[]) {
  const ofClass = (wanted: number) => margins.filter((_, row) => labels[row] === wanted);
  return { real: ofClass(0), fake: ofClass(1) };
}

/** The best accuracy that any threshold has on these very rows. */
export function ceilingAccuracy(margins: readonly number[], labels: readonly number[]): number {
  const rising = range(margins.length).sort((one, other) => at(margins, one) - at(margins, other));
  let correct = labels.filter((label) => label === 1).length;
  let best = correct;
  for (const [place, row] of rising.entries()) {
    correct += labels[row] === 0 ? 1 : -1;
    const isTied = margins[rising[place + 1] ?? -1] === margins[row];
    best = isTied ? best : Math.max(best, correct);
  }
  return best / margins.length;
}
