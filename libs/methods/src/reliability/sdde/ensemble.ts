import {
  type Activation,
  add,
  concat,
  type Device,
  findLastLinear,
  type LinearLayer,
  Model,
  mul,
  nodeOf,
  type OnnxGraph,
  scalar,
  type Tensor,
  type Traced,
  type Value,
  type Weights,
  type WeightValues,
} from '@shiftwork/engine';
import { type Batch, Classifier, joinRecords } from '@shiftwork/learning';
import { at, entry, InputError, mapValues } from '@shiftwork/protocol';
import { extended, type Layers, portOf, renamed } from '../graphs';
import { type MapOptions, mapSimilarity, saliencyMap } from './maps';
import { chooseTap } from './tap';

/** Classifiers of the same rows and classes, whose mean logits are the prediction. It never changes. */
export class Ensemble {
  /** With each tensor's name after the member's own, so that all can train as one model. */
  readonly members: Classifier[];
  private readonly names: string[];
  private chosenTaps?: Activation[];

  constructor(
    readonly byName: Record<string, Classifier>,
    private readonly mapOptions: MapOptions,
  ) {
    this.names = Object.keys(byName);
    this.members = Object.entries(byName).map(([member, classifier]) => {
      const graph = renamed(classifier.model.graph, (name) => `${member}.${name}`);
      return classifier.withModel(new Model(graph));
    });
  }

  memberLogits(inputs: Value, weights?: WeightValues): Value[] {
    return this.members.map((member) => member.logits(inputs, { weights }));
  }

  /** Throws for members that have no maps to compare. */
  taps(): Activation[] {
    this.chosenTaps ??= Object.values(this.byName).map((one) => chooseTap(one, this.mapOptions));
    const sizes = new Set(this.chosenTaps.map(({ shape }) => shape.slice(2).join('x')));
    if (sizes.size > 1) {
      const fault = `The members' feature maps differ in size (${[...sizes].join(' and ')})`;
      throw new InputError(`${fault}. Give members of one architecture, or another "diversity".`);
    }
    return this.chosenTaps;
  }

  maps(batch: Traced<Batch>, weights?: WeightValues): Value[] {
    return this.taps().map(({ name }, index) =>
      saliencyMap(at(this.members, index), `${at(this.names, index)}.${name}`, batch, weights),
    );
  }

  similarity(batch: Traced<Batch>, weights?: WeightValues): Value {
    return mapSimilarity(this.maps(batch, weights), this.mapOptions);
  }

  withWeights(weights: Weights): Ensemble {
    const trained = mapValues(this.byName, (classifier, member) => {
      const own = mapValues(classifier.model.weights(), (_, name) =>
        entry(weights, `${member}.${name}`),
      );
      return classifier.withWeights(own);
    });
    return new Ensemble(trained, this.mapOptions);
  }

  /** One classifier, with the members' tensors as they are named here. */
  averaged(temperature = 1): Classifier {
    const outputs = this.members.map(({ model }) => at(model.graph.outputs, 0).name);
    const nodes = [nodeOf('Sum', 'total', outputs), nodeOf('Mul', 'logits', ['total', 'factor'])];
    const factor = scalar(1 / (outputs.length * temperature));
    return this.joinedBy({ nodes, initializers: { factor } });
  }

  /**
   * As `averaged`, with the members' last layers as one layer over all their features, if each
   * ends in one. Methods that read a model's features then work on the ensemble too.
   */
  async fused(device: Device, temperature: number): Promise<Classifier> {
    const layers = this.members.flatMap(({ model }) => findLastLinear(model) ?? []);
    if (layers.length < this.members.length) {
      return this.averaged(temperature);
    }
    const { weight, bias } = await meanLayer(device, layers, temperature);
    const parts = layers.map((_, index) => `features${index + 1}`);
    const nodes = [
      ...layers.map(({ features }, index) => nodeOf('Flatten', at(parts, index), [features])),
      nodeOf('Concat', 'features', parts, { axis: 1 }),
      nodeOf('Gemm', 'logits', ['features', 'weight', 'bias'], { transB: 1 }),
    ];
    return this.joinedBy({ nodes, initializers: { weight, bias } });
  }

  /** The members' names all hold a dot, so no name without one is taken. */
  private joinedBy(head: Layers): Classifier {
    const first = at(this.members, 0);
    const graphs = this.members.map(({ model }) => withSharedInput(model.graph));
    const output = portOf(first.model, 'logits', [first.classCount]);
    const model = extended(at(graphs, 0), [...graphs.slice(1), head], [output]);
    return new Classifier(model, first.shape, first.classes, seenByAny(this.members));
  }
}

/** The layer that gives the mean of these layers' results from their inputs side by side. */
function meanLayer(device: Device, layers: LinearLayer[], temperature: number) {
  const factor = 1 / (layers.length * temperature);
  const join = device.compile<
    Record<'weights' | 'biases', Tensor[]>,
    Record<'weight' | 'bias', Value>
  >(({ weights, biases }) => ({
    weight: mul(concat(weights, 1), factor),
    bias: mul(biases.reduce(add), factor),
  }));
  return join({
    weights: layers.map(({ weight }) => weight),
    biases: layers.map(({ bias }) => bias),
  });
}

function withSharedInput(graph: OnnxGraph): OnnxGraph {
  const own = at(graph.inputs, 0).name;
  return renamed(graph, (name) => (name === own ? 'input' : name));
}

function seenByAny(members: Classifier[]) {
  return members.map(({ trainedOn }) => trainedOn).reduce(joinRecords);
}
