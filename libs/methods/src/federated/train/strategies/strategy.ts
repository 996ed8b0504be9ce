import * as ops from '@shiftwork/engine';
import type { OptimizerChoice, Trainable } from '@shiftwork/ml';
import { bytes, methodDefiner } from '@shiftwork/spec';
import { sumOf } from '@shiftwork/util';

export type Weights = ops.Anywhere<ops.Weights>;

/** The global weights, and whatever else the server carries from round to round. */
export interface ServerState {
  weights: Weights;
  moments: Record<string, Weights>;
}

/** What one client reports. */
export interface Update {
  client: number;
  rows: number;
  /** How many steps its optimiser took. */
  steps: number;
  /** After its local training. */
  weights: Weights;
  /** The global weights that it began from, and how many rounds have ended since. */
  start: Weights;
  staleness: number;
}

/** A round's updates, in a fixed order. They can be read once, in one of these ways. */
export interface Updates {
  /** Of the clients' weights, by their rows unless given. It holds one update at a time. */
  mean(weightOf?: (update: Update) => number): Promise<Weights>;
  /** Each is freed when the next is asked for. */
  each(): AsyncIterable<Update>;
  all(): Promise<Update[]>;
}

/** What a client has done in a round. */
interface LocalRun {
  server: ServerState;
  kept?: Weights;
  weights: Weights;
  steps: number;
  lr: number;
}

/** For a strategy whose clients keep tensors from one of their rounds to the next. */
export interface ClientState {
  /** The most bytes for all clients. Beyond it, those who have waited longest forget theirs. */
  memory: number;
  /** The weights that a client starts from, and the reference of its penalty. */
  begin(server: ServerState, kept?: Weights): { weights: Weights; reference: Weights };
  keep(run: LocalRun): Weights;
  /** The server's state once a client's has changed. One that forgets has none `after`. */
  track?(server: ServerState, change: { before?: Weights; after?: Weights }): ServerState;
}

export interface Asynchrony {
  /** How many updates make a round. */
  buffer: number;
  /** The standard deviation of the logarithm of the clients' speeds. */
  spread: number;
}

export interface Strategy {
  /** The server's at the start. */
  moments?: ServerState['moments'];
  /** What a client adds to its loss. The reference is the round's global weights by default. */
  penalty?(weights: ops.WeightValues, reference: ops.WeightValues): ops.Value;
  clientState?: ClientState;
  asynchrony?: Asynchrony;
  /** The bytes that go to a client, and as many come back. By default, those of the weights. */
  traffic?: number;
  advance(server: ServerState, updates: Updates): Promise<ServerState>;
}

export interface StrategyContext {
  /** It has the tensors that are not frozen. */
  model: Trainable;
  device: ops.Device;
  clients: number;
  optimizer: OptimizerChoice;
}

export const defineStrategy = methodDefiner<StrategyContext, Strategy | Promise<Strategy>>();

/** A checkpoint is read as one buffer, of at most 2 GiB. */
const MOST_CLIENT_MEMORY = 1.5 * 2 ** 30;

export const clientMemory = bytes
  .refine((size) => size <= MOST_CLIENT_MEMORY, 'may be at most 1.5GiB')
  .default(2 ** 30)
  .describe('For what all clients keep. Beyond it, those who have waited longest forget theirs.');

/** Servers optimise these, and only average batch norm's statistics, as a variance must stay positive. */
export function learnedWeights(model: Trainable): ops.Weights {
  return model.weights(model.parameters.filter((parameter) => !ops.isStatistic(parameter)));
}

export function bytesOf(weights: Weights): number {
  return sumOf(Object.values(weights).map(ops.byteLengthOf));
}

/** How far a constant gradient of 1 moves a weight in some steps of SGD with a learning rate of 1. */
export function effectiveSteps(optimizer: OptimizerChoice, steps: number): number {
  const { momentum: rho = 0, nesterov = false } = optimizer.name === 'sgd' ? optimizer : {};
  const lag = (rho * (1 - rho ** steps)) / (1 - rho);
  return (steps - (nesterov ? rho * lag : lag)) / (1 - rho);
}
