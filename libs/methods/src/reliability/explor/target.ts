import { type Classes, classesOf, type Dataset, labelsOf, withClasses } from '@shiftwork/data';
import { at, InputError } from '@shiftwork/protocol';
import { classIndices } from '../../common/class-indices';

/** What counts as a hit. */
export interface Target {
  /** The two classes of the written model. */
  classes: Classes;
  /** Which of those two is looked for. */
  positive: number;
  /** 1 or 0 for each row of a labelled set. */
  labelsOf(dataset: Dataset): Uint8Array;
}

export function targetOf(
  datasets: Dataset[],
  listed: string[] | undefined,
  warn: (message: string) => void,
): Target {
  const classes = classesOf(datasets);
  const count = classes.names.length;
  if (!listed && count > 2) {
    const fault = `EXPLOR tells hits from misses, but the data has ${count} classes`;
    throw new InputError(`${fault}. List those to look for under params.positive.`);
  }
  if (!listed && classes.named && count === 2) {
    // Names are sorted, so of "active" and "inactive" this is the wrong one.
    const choice = `It looks for "${at(classes.names, 1)}", the second of the two classes`;
    warn(`${choice}. Name the one that you want under params.positive.`);
  }
  const wanted = listed ? classIndices(listed, classes, 'params.positive') : [1];
  const isBinary = count === 2;
  return {
    classes: isBinary ? classes : { names: ['negative', 'positive'], named: true },
    positive: isBinary ? at(wanted, 0) : 1,
    labelsOf: (dataset) =>
      Uint8Array.from(labelsOf(withClasses(dataset, classes)), (label) =>
        Number(wanted.includes(label)),
      ),
  };
}

export function hasBothLabels(labels: Uint8Array): boolean {
  return labels.includes(0) && labels.includes(1);
}
