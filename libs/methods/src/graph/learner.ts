import {
  add,
  currentStatistics,
  type Device,
  type Held,
  numberOf,
  scalar,
  storedStatistics,
  type Tensor,
  type Value,
  type Weights,
} from '@shiftwork/engine';
import { type Objective, optimizers, Trainer, type TrainingState } from '@shiftwork/learning';
import { at, entry } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Recipe } from './detectors';
import { gcn } from './networks/gcn';
import { Layers } from './networks/layers';
import type { Network } from './networks/network';
import { tribe } from './networks/tribe';
import type { Judged } from './penalties';
import type { Problem, Scene } from './problem/problem';

export type States<State> = Record<'network' | 'critics', State>;

interface StepInputs {
  /** The weights that the step reads but leaves alone: the critics', or the network's. */
  fixed: Weights;
  draws: Weights;
  outlierDraws: Weights;
  epoch: Tensor;
}

/** One recipe's network on one problem. Each step takes the whole graph. */
export class Learner {
  private readonly layers: Layers;
  private readonly critics: Layers;
  private readonly network: Network;
  private readonly trainers: States<Trainer<StepInputs>>;
  private readonly validate: (weights: Weights) => Promise<Tensor>;

  constructor(
    private readonly device: Device,
    private readonly problem: Problem,
    private readonly recipe: Recipe,
    private readonly random: Random,
  ) {
    const { scene, classes, parts, labels } = problem;
    const { width, dropout } = recipe;
    const features = at(scene.features.shape, 1);
    const sizes = { features, width, dropout, classes: classes.names.length };
    this.layers = new Layers(random.fork('weights'));
    this.critics = new Layers(random.fork('weights'));
    this.network = recipe.tribe
      ? tribe(this.layers, this.critics, sizes, recipe.tribe)
      : gcn(this.layers, sizes);

    const ofCritics = optimizers.schema.parse({ name: 'adam', lr: recipe.tribe?.criticLr });
    this.trainers = {
      network: new Trainer(device, this.layers, recipe.optimizer, this.objective),
      critics: new Trainer(device, this.critics, ofCritics, this.criticObjective),
    };
    this.validate = device.compile<Weights, Value>((weights) =>
      this.network
        .forward({ scene, weights, batchNorm: storedStatistics })
        .loss({ nodes: parts.validation, labels }),
    );
  }

  start(): States<TrainingState> {
    return {
      network: this.trainers.network.start(),
      critics: this.trainers.critics.start(),
    };
  }

  /** Gives the training loss. Epochs count from 1. */
  async step(states: States<Held<TrainingState>>, epoch: number): Promise<number> {
    const inputs = this.drawInputs(epoch);
    if (this.network.rivalry) {
      const { weights } = await states.network.read();
      await this.trainers.critics.step(states.critics, { ...inputs, fixed: weights });
    }
    const { weights } = await states.critics.read();
    const watched = await this.trainers.network.step(states.network, { ...inputs, fixed: weights });
    return entry(watched, 'loss');
  }

  async validationLoss(weights: Weights): Promise<number> {
    return numberOf(await this.validate(weights));
  }

  logits(weights: Weights, scene: Scene): Promise<Tensor> {
    const forward = this.device.compile<Weights, Value>(
      (values) =>
        this.network.forward({ scene, weights: values, batchNorm: storedStatistics }).logits,
    );
    return forward(weights);
  }

  private drawInputs(epoch: number): Omit<StepInputs, 'fixed'> {
    const { scene, outliers } = this.problem;
    const random = this.random.fork('draws', epoch);
    const isExposed = this.recipe.penalty?.needsOutliers && outliers;
    return {
      draws: this.layers.draw(scene, random),
      outlierDraws: isExposed ? this.layers.draw(outliers.scene, random.fork('outliers')) : {},
      epoch: scalar(epoch),
    };
  }

  private readonly objective: Objective<StepInputs> = (inputs, training) => {
    const { scene, parts, labels, outliers } = this.problem;
    const weights = { ...inputs.fixed, ...training.weights };
    const pass = { scene, weights, batchNorm: training.batchNorm, draws: inputs.draws };
    const lesson = { nodes: parts.train, labels };
    const own = this.network.forward(pass);

    const judgeOutliers = (): Judged => {
      if (!outliers) {
        throw new RangeError('The problem has no outliers');
      }
      // Another graph must not move the running statistics, which describe the familiar one.
      const apart = { ...pass, batchNorm: currentStatistics, draws: inputs.outlierDraws };
      const { logits } =
        outliers.scene === scene ? own : this.network.forward({ ...apart, scene: outliers.scene });
      return { ...outliers, logits };
    };
    const familiar = { scene, nodes: parts.train, logits: own.logits };
    const terms = [
      own.loss(lesson),
      this.network.rivalry?.loss(pass, lesson, own),
      this.recipe.penalty?.loss({ familiar, outliers: judgeOutliers, epoch: inputs.epoch }),
    ];
    const loss = terms.filter((term) => term !== undefined).reduce(add);
    return { loss, watched: { loss } };
  };

  private readonly criticObjective: Objective<StepInputs> = ({ fixed, draws }, training) => {
    const weights = { ...fixed, ...training.weights };
    const pass = { scene: this.problem.scene, weights, batchNorm: currentStatistics, draws };
    const loss = this.network.rivalry?.criticLoss(pass);
    if (!loss) {
      throw new RangeError('The network has no critics');
    }
    return { loss, watched: { loss } };
  };
}
