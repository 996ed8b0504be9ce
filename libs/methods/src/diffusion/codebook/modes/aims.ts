import { type Classes, type Dataset, labelsOf, withClasses } from '@shiftwork/data';
import { type Classifier } from '@shiftwork/learning';
import { at, InputError, range } from '@shiftwork/protocol';
import type { Denoiser } from '../../denoisers/denoiser';
import type { Mode } from '../kind';
import { findClass } from '../load';

/** For each image of an attack. Classes are the classifier's, which are also the denoiser's. */
export interface Aims {
  /** What each image should show, where that is known. */
  labels?: number[];
  targets: number[];
}

function requireSameClasses(own: Classes, other: Classes): void {
  const areNamed = own.named && other.named;
  const differ = (name: string, index: number) => areNamed && name !== other.names[index];
  if (own.names.length !== other.names.length || own.names.some(differ)) {
    const fault = 'inputs.denoiser and inputs.model do not have the same classes in the same order';
    throw new InputError(`${fault}. Train both with one list of "classes".`);
  }
}

export function aimsOf(
  params: Mode<'attack'>,
  { classes, classCount }: Classifier,
  denoiser: Denoiser,
  data?: Dataset,
): Aims {
  if (denoiser.classes) {
    requireSameClasses(denoiser.classes, classes);
  }
  const target =
    params.target === undefined ? undefined : findClass(classes, params.target, 'params.target');
  const others = range(classCount).filter((label) => label !== target);
  const labels = data
    ? data.columns.class && labelsOf(withClasses(data, classes))
    : denoiser.classes && range(params.count).map((row) => at(others, row % others.length));

  if (target === undefined) {
    if (!labels) {
      throw new InputError(
        'params.target is required, since these images have no class of their own.',
      );
    }
    return { labels, targets: labels.map((label) => (label + 1) % classCount) };
  }
  if (labels?.includes(target)) {
    const fault = `inputs.data has images of the class "${params.target}", which is the target`;
    throw new InputError(`${fault}. Drop them with "exclude".`);
  }
  return { labels, targets: range(data?.length ?? params.count).fill(target) };
}
