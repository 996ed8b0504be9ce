import { tensor } from '@shiftwork/engine';
import { concatenate, type Features, type NetworkBuilder } from '@shiftwork/learning';
import { range } from '@shiftwork/protocol';

const FREQUENCIES = 16;
export const EMBEDDING_WIDTH = 64;

export interface Conditioning {
  timesteps: number;
  /** Rows in its table of classes, if it takes one. */
  labelCount?: number;
}

/** Adds a denoiser's inputs of time and class, and gives one vector that tells of both. */
export function embedConditions(
  network: NetworkBuilder,
  { timesteps, labelCount }: Conditioning,
): Features {
  const time = network.reshape(network.addInput('time', []), [1]);
  // From one radian over the whole schedule to several hundred.
  const speeds = range(FREQUENCIES).map((index) => 1.5 ** index / timesteps);
  const stored = network.store('time.speeds', tensor(speeds));
  const angles = network.add('Mul', 'time.angles', [time.name, stored], [FREQUENCIES]);
  const waves = ['Sin', 'Cos'].map((wave) =>
    network.add(wave, `time.${wave}`, [angles.name], angles.shape),
  );
  const joined = concatenate(network, 'time.waves', waves);
  let hidden = network.linear('time.first', joined, EMBEDDING_WIDTH);
  if (labelCount) {
    const label = network.addInput('class', [], 'int64');
    const table = network.draw('class.weight', [labelCount, EMBEDDING_WIDTH], 1);
    const row = network.add('Gather', 'class.row', [table, label.name], hidden.shape);
    hidden = network.sum(hidden, row);
  }
  return network.relu(network.linear('time.second', network.relu(hidden), EMBEDDING_WIDTH));
}
