import type { Weights } from '@shiftwork/engine';
import type { Checkpoints, Surroundings } from '@shiftwork/kit';
import type { TrainingState } from '@shiftwork/learning';
import { requireFiniteLoss } from '../common/validation';
import type { Learner, States } from './learner';

export type Losses = Record<'train/loss' | 'validation/loss', number>;

export interface Fitted {
  /** One entry for each epoch so far. */
  curve: Losses[];
  best: { epoch: number; loss: number; weights: Weights };
}

type Saved = Fitted & { states: States<TrainingState> };

/** Trains, and keeps the epoch with the lowest validation loss. */
export async function fit(
  task: Surroundings & Checkpoints,
  learner: Learner,
  epochs: number,
): Promise<Fitted> {
  const saved = await task.restore<Saved>();
  const { network, critics } = saved?.states ?? learner.start();
  const states = { network: task.device.hold(network), critics: task.device.hold(critics) };
  const curve = saved?.curve ?? [];
  let best = saved?.best ?? { epoch: 0, loss: Infinity, weights: network.weights };

  for (let epoch = curve.length + 1; epoch <= epochs; epoch++) {
    const trainingLoss = await learner.step(states, epoch);
    const trained = await states.network.read();
    const loss = await learner.validationLoss(trained.weights);
    requireFiniteLoss(trainingLoss + loss, `in epoch ${epoch}`);
    curve.push({ 'train/loss': trainingLoss, 'validation/loss': loss });
    if (loss < best.loss) {
      best = { epoch, loss, weights: trained.weights };
    }
    const now = { network: trained, critics: await states.critics.read() };
    await task.checkpoint<Saved>({ curve, best, states: now });
  }
  return { curve, best };
}
