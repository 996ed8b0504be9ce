import { dataInput } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { type OptimizerChoice, optimizers } from '@shiftwork/learning';
import { type FieldError, oneOrNamed } from '@shiftwork/protocol';

const PAPERS_RATE = 0.1;

/** All three papers train from scratch with this recipe. */
export const papersOptimizer = (nesterov: boolean) =>
  optimizers
    .defaultingTo({ name: 'sgd', lr: PAPERS_RATE, nesterov, weightDecay: 5e-4 })
    .describe('How gradients become steps.');

export function warnOfRate(job: Surroundings, { lr }: OptimizerChoice): void {
  if (lr >= PAPERS_RATE) {
    const fault = `A learning rate of ${lr} is for training from scratch, and can undo inputs.model`;
    job.warn(`${fault}. To fine-tune, lower params.optimizer.lr to about 0.001.`);
  }
}

export const testInputs = {
  test: dataInput.optional().describe('Labelled familiar rows on which to score the result.'),
  ood: oneOrNamed(dataInput)
    .optional()
    .describe('Unfamiliar rows to tell from those of test, or a map of names to several sets.'),
};

export function checkTestInputs(inputs: { test?: unknown; ood?: unknown }): FieldError[] {
  const message = 'needs inputs.test, the familiar rows to tell it from.';
  return inputs.ood && !inputs.test ? [{ path: 'inputs.ood', message }] : [];
}
