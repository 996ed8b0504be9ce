import { floatsOf, type Tensor } from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { countRecordedRows, recordRows } from '@shiftwork/learning';
import { entry } from '@shiftwork/protocol';
import type { Source } from './load';

export function warnOfSeenRows({ warn }: Surroundings, { sets, model }: Source): void {
  const data = entry(sets, 'data');
  const learned = countRecordedRows(model?.classifier.trainedOn ?? {}, data);
  if (learned > 0) {
    const fault = `The model was trained on ${learned} rows of inputs.data`;
    warn(`${fault}, and is too sure of those. Calibrate on rows that it has not seen.`);
  }
  const fittedOn = recordRows({}, data);
  for (const test of Object.values(sets).filter((dataset) => dataset !== data)) {
    const shared = countRecordedRows(fittedOn, test);
    if (shared > 0) {
      const cure = 'Keep the two apart with "range" or "split"';
      warn(`${shared} rows of ${test.name} were fitted on, which flatters them. ${cure}.`);
    }
  }
}

/** Sorted by name, "fake" comes before "real". */
export function warnOfSwappedClasses({ warn }: Surroundings, { classes }: Source): void {
  const [first, second, ...others] = classes.names.map((name) => name.toLowerCase());
  if (others.length === 0 && (first === 'fake' || second === 'real')) {
    const fault = `The class "${classes.names[0]}" comes first, so the results call it real`;
    const listed = `"classes: [${classes.names.toReversed().join(', ')}]"`;
    warn(`${fault}. If the second logit, or a lone one, is that of the fakes, give ${listed}.`);
  }
}

export function warnOfProbabilities({ warn }: Surroundings, logits: Tensor): void {
  if (floatsOf(logits).every((value) => value >= 0 && value <= 1)) {
    const fault = 'All logits of inputs.data lie between 0 and 1, as probabilities would';
    warn(`${fault}. Give the numbers from before the sigmoid or softmax.`);
  }
}
