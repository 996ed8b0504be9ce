import { currentStatistics, gradient, mean, type Tensor, type Value } from '@shiftwork/engine';
import { entropy, Optimizer, optimizers, type TrainingState } from '@shiftwork/learning';
import { defineAdapter, KEEP_BATCH_NORM, UnsuitableError } from './adapter';

/** "Tent: Fully Test-time Adaptation by Entropy Minimization" */
export const tent = defineAdapter({
  name: 'tent',
  description: "After each batch, one step on the norm layers' scales and shifts lowers entropy.",
  options: { optimizer: optimizers.defaultingTo({ name: 'adam' }).describe('Takes the steps.') },
  create(options, { classifier, device }) {
    const { model } = classifier;
    const affine = model.parameters.filter(({ role }) => role === 'scale' || role === 'shift');
    if (affine.length === 0) {
      throw new UnsuitableError(`It needs norm layers, and the model has none. ${KEEP_BATCH_NORM}`);
    }
    const optimizer = new Optimizer(options.optimizer);
    const step = device.compileStep<TrainingState, Tensor, Value>((state, inputs) => {
      const { weights } = state;
      const logits = classifier.logits(inputs, { weights, batchNorm: currentStatistics });
      const gradients = gradient(mean(entropy(logits)), weights);
      const next = optimizer.update(weights, gradients, state.optimizer);
      return { state: { weights: next.weights, optimizer: next.state }, results: logits };
    });
    return {
      begin() {
        const weights = model.weights(affine);
        const state = device.hold({ weights, optimizer: optimizer.start(weights) });
        return (inputs) => step(state, inputs);
      },
    };
  },
});
