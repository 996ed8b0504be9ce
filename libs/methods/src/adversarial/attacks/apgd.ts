import { at, count, InputError, range } from '@shiftwork/protocol';
import { rowOf } from '../threat/rows';
import { apgdSearch } from './apgd-search';
import { defineAttack } from './attack';
import { crossEntropyLoss, targetedRatioLoss } from './losses';
import { restarts } from './pgd';
import { inRounds } from './rounds';

const steps = count.default(100).describe('Gradient steps in each run.');

export const apgdCrossEntropy = defineAttack({
  name: 'apgd-ce',
  description: 'Auto-PGD on the cross-entropy: momentum, and a step size that halves by itself.',
  options: { steps, restarts },
  create(options, context) {
    const search = apgdSearch(crossEntropyLoss, options.steps, context);
    return {
      access: 'iterative',
      calls: options.restarts * (options.steps + 1),
      run: (victim, trial) => inRounds(trial, options.restarts, (part) => search(victim, part)),
    };
  },
});

/** The wrong classes, from the most likely down. */
function rivalsOf(logits: Float32Array, label: number): number[] {
  const others = range(logits.length).filter((index) => index !== label);
  return others.sort((first, second) => at(logits, second) - at(logits, first));
}

export const apgdTargeted = defineAttack({
  name: 'apgd-t',
  description: 'Auto-PGD on the targeted DLR loss, towards each likely wrong class in turn.',
  options: {
    steps,
    restarts,
    targets: count.default(9).describe('How many of the most likely wrong classes are tried.'),
  },
  create(options, context) {
    if (context.classCount < 4) {
      const fault = `Its loss needs 4 or more classes, and the model has ${context.classCount}`;
      throw new InputError(`${fault}. Use "cw" in its place.`);
    }
    const search = apgdSearch(targetedRatioLoss, options.steps, context);
    const ranks = Math.min(options.targets, context.classCount - 1);
    const rounds = ranks * options.restarts;
    return {
      access: 'iterative',
      calls: 1 + rounds * (options.steps + 1),
      async run(victim, trial) {
        const logits = await victim.logits(trial.images, trial);
        const rivals = trial.labels.map((label, row) => rivalsOf(rowOf(logits, row), label));
        return inRounds(trial, rounds, (part, round, rows) => {
          const targets = rows.map((row) => at(at(rivals, row), round % ranks));
          return search(victim, { ...part, targets });
        });
      },
    };
  },
});
