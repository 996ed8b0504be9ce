import * as ops from '@shiftwork/engine';
import { add, type Tensor, type Value } from '@shiftwork/engine';
import type { Checkpoints } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import type { Summary } from '@shiftwork/spec';
import { at, mapValues } from '@shiftwork/util';
import type { Detector } from './detectors';
import { type Critics, Layers, type Network } from './gcn';
import type { Graph, Problem } from './graph';
import type { Env } from './kind';
import type { NodeLogits } from './scores';

/** The graph is a constant of the step, so this is all that travels. */
interface Inputs {
  keys: ops.Weights;
  outlierKeys: ops.Weights;
  /** Counted from 1. */
  epoch: Tensor;
}

type OptimizedWeights = Pick<ml.TrainingState, 'weights' | 'optimizer'>;

interface Saved {
  /** The losses of each epoch so far. */
  curve: Summary[];
  fit?: ml.FitCheckpoint;
}

/** Each epoch is one step on the whole graph. The one of the lowest validation loss is kept. */
export async function train(
  task: Env & Checkpoints,
  problem: Problem,
  detector: Detector,
  random: Random,
) {
  const { device, params } = task;
  const { graph, parts, labels } = problem;
  const { width, dropout, optimizer } = detector.options;
  const classes = problem.classes.names.length;
  const layers = new Layers(random.fork('weights'));
  const features = at(graph.features.shape, 1);
  const network = detector.network(layers, { features, width, dropout, classes });
  const evaluate = (weights: Record<string, Value>, over: Graph) =>
    network.forward({ graph: over, weights, batchNorm: ops.storedStatistics });

  const trainer = await ml.trainerFor(
    device,
    { ...params, optimizer },
    {
      model: layers,
      objective: objectiveOf(network, layers, problem, detector),
      auxiliary: network.critics && criticSteps(network.critics, layers, graph),
    },
  );
  const inputsOf = (epoch: number): Inputs => ({
    keys: layers.noiseKeys(random.fork('draws', epoch)),
    outlierKeys: layers.noiseKeys(random.fork('draws', epoch, 'outliers')),
    epoch: ops.scalar(epoch),
  });
  const validationLoss = ml.jit(device, (weights: ops.WeightValues) =>
    evaluate(weights, graph).loss({ nodes: parts.validation, labels }),
  );

  const saved = upgraded(await task.restore<Saved | ReleasedCheckpoint>(), network);
  const { curve } = saved;
  const recording = {
    ...ml.unrecorded(task),
    checkpoint: (state: unknown) => task.checkpoint(state),
    report: (_: number, losses: Summary) => void curve.push(losses),
  };
  const stage = ml.checkpointedWithin(recording, saved.fit, (own): Saved => ({ curve, fit: own }));
  const batches = {
    perEpoch: 1,
    of: (epoch: number) => [{ rows: 1, read: () => inputsOf(epoch + 1) }],
  };
  const validate: ml.Validator = async (weights) => {
    const loss = ops.numberOf(await device.read(validationLoss(weights)));
    ml.requireFiniteLoss(loss, `in epoch ${curve.length + 1}`);
    return { 'validation/loss': loss };
  };
  const { best } = await ml
    .fit(stage, { ...params, keepBest: 'loss' }, { trainer, batches, validate })
    .finally(validationLoss.release);
  if (!best) {
    throw new RangeError('No epoch was validated');
  }
  const logitsOf = (over: Graph) =>
    device.compute(best.weights, (own) => evaluate(own, over).logits);
  return { weights: best.weights, epoch: best.epoch, curve, logitsOf };
}

function objectiveOf(
  network: Network,
  layers: Layers,
  { graph, parts, labels, outliers }: Problem,
  { regulariser }: Detector,
): ml.Objective<Inputs, OptimizedWeights | undefined> {
  return ({ keys, outlierKeys, epoch }, { auxiliary: critics, ...training }) => {
    // The critics' own step came first, and no gradient may flow back through it.
    const weights = { ...mapValues(critics?.weights ?? {}, ops.stopGradient), ...training.weights };
    const pass = { ...training, graph, weights, noise: layers.noise(keys, graph) };
    const targets = { nodes: parts.train, labels };
    const output = network.forward(pass);

    const outlierLogits = (): NodeLogits => {
      if (!outliers) {
        throw new RangeError('The problem has no outliers');
      }
      // Another graph must not move the running statistics, which describe the ID one.
      const noise = layers.noise(outlierKeys, outliers.graph);
      const apart = { graph: outliers.graph, weights, batchNorm: ops.currentStatistics, noise };
      return {
        ...outliers,
        logits: (apart.graph === graph ? output : network.forward(apart)).logits,
      };
    };
    const train = { graph, nodes: parts.train, logits: output.logits };
    const terms = [
      output.loss(targets),
      network.critics?.penalty(pass, targets, output),
      regulariser?.loss({ train, outliers: outlierLogits, epoch }),
    ];
    const loss = terms.filter((term) => term !== undefined).reduce(add);
    return { loss, watched: { loss } };
  };
}

/** The critics learn from the same latents as the step that follows, and within its graph. */
function criticSteps(
  critics: Critics,
  layers: Layers,
  graph: Graph,
): ml.AuxiliaryState<Inputs, OptimizedWeights> {
  const adam = new ml.Optimizer(ml.optimizers.schema.parse({ name: 'adam', lr: critics.lr }));
  const untrained = critics.layers.weights();
  return {
    start: () => ({ weights: untrained, optimizer: adam.start(untrained) }),
    beforeBatch(own, { batch, weights }) {
      const noise = layers.noise(batch.keys, graph);
      const all = { ...weights, ...own.weights };
      const loss = critics.loss({ graph, weights: all, batchNorm: ops.currentStatistics, noise });
      const updated = adam.update(own.weights, ops.gradient(loss, own.weights), own.optimizer);
      return { weights: updated.weights, optimizer: updated.state };
    },
  };
}

/** As 0.1.0 wrote it. */
interface ReleasedCheckpoint {
  curve: Summary[];
  best: { epoch: number; loss: number; weights: ops.Weights };
  states: Record<'network' | 'critics', OptimizedWeights>;
}

function upgraded(saved: Saved | ReleasedCheckpoint | undefined, { critics }: Network): Saved {
  if (!saved || !('states' in saved)) {
    return saved ?? { curve: [] };
  }
  const { curve, states } = saved;
  const { epoch, loss, weights } = saved.best;
  const best = { epoch, merit: -loss, summary: at(curve, epoch - 1), weights };
  const training = { ...states.network, ...(critics && { auxiliary: states.critics }) };
  return { curve, fit: { step: curve.length, means: ml.NO_MEANS, summary: {}, best, training } };
}
