import { type Chosen, explaining, family, labelOf } from '@shiftwork/protocol';
import { apgdCrossEntropy, apgdTargeted } from './apgd';
import type { Attack, AttackContext } from './attack';
import { carliniWagner, fgsm, pgd } from './pgd';
import { square } from './square';

export const attacks = family([pgd, fgsm, carliniWagner, apgdCrossEntropy, apgdTargeted, square]);

/** The chosen attacks, by label. */
export async function createAttacks(chosen: Chosen<typeof attacks>[], context: AttackContext) {
  const created = new Map<string, Attack>();
  for (const each of chosen) {
    const create = () => attacks.create(each, context);
    created.set(labelOf(each), await explaining(`The attack "${labelOf(each)}"`, create));
  }
  return created;
}
