import * as ops from '@shiftwork/engine';
import { add, mul, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { at, InputError, lookUp, mapValues } from '@shiftwork/util';
import { chooseTap, type MapOptions, mapSimilarity, saliencyMap } from './sdde';

/** Classifiers of the same rows and classes, whose mean logits are the prediction. It never changes. */
export class Ensemble {
  /** With each tensor's name after the member's own, so that all can train as one model. */
  readonly members: ml.Classifier[];
  private readonly names: string[];
  private chosenTaps?: ops.Activation[];

  constructor(
    readonly byName: Record<string, ml.Classifier>,
    private readonly mapOptions: MapOptions,
  ) {
    this.names = Object.keys(byName);
    this.members = Object.entries(byName).map(([member, classifier]) => {
      const graph = ml.renamed(classifier.model.graph, (name) => `${member}.${name}`);
      return classifier.withModel(new ops.Model(graph));
    });
  }

  memberLogits(inputs: Value, weights?: ops.WeightValues): Value[] {
    return this.members.map((member) => member.logits(inputs, { weights }));
  }

  /** Throws for members that have no maps to compare. */
  taps(): ops.Activation[] {
    this.chosenTaps ??= Object.values(this.byName).map((one) => chooseTap(one, this.mapOptions));
    const sizes = new Set(this.chosenTaps.map(({ shape }) => shape.slice(2).join('x')));
    if (sizes.size > 1) {
      const fault = `The members' feature maps differ in size (${[...sizes].join(' and ')})`;
      throw new InputError(`${fault}. Give members of one architecture, or another "diversity".`);
    }
    return this.chosenTaps;
  }

  maps(batch: ops.Traced<ml.Batch>, weights?: ops.WeightValues): Value[] {
    return this.taps().map(({ name }, index) =>
      saliencyMap(at(this.members, index), `${at(this.names, index)}.${name}`, batch, weights),
    );
  }

  /** For each row. */
  similarity(batch: ops.Traced<ml.Batch>, weights?: ops.WeightValues): Value {
    return mapSimilarity(this.maps(batch, weights), this.mapOptions);
  }

  /** Patterns of `freeze` for a member's tensors, as patterns for those of all members. */
  forAllMembers(patterns: readonly string[]): string[] {
    return patterns.flatMap((pattern) => {
      const sign = pattern.startsWith('!') ? '!' : '';
      return this.names.map((member) => `${sign}${member}.${pattern.slice(sign.length)}`);
    });
  }

  withWeights(weights: ops.Weights): Ensemble {
    const trained = mapValues(this.byName, (classifier, member) => {
      const own = mapValues(
        classifier.model.weights(),
        (frozen, name) => lookUp(weights, `${member}.${name}`) ?? frozen,
      );
      return classifier.withWeights(own);
    });
    return new Ensemble(trained, this.mapOptions);
  }

  /** One classifier, with the members' tensors as they are named here. */
  averaged(temperature = 1): ml.Classifier {
    const outputs = this.members.map(({ model }) => at(model.graph.outputs, 0).name);
    const nodes = [
      ops.nodeOf('Sum', 'total', outputs),
      ops.nodeOf('Mul', 'logits', ['total', 'factor']),
    ];
    const factor = ops.scalar(1 / (outputs.length * temperature));
    return this.joinedBy({ nodes, initializers: { factor } });
  }

  /**
   * As `averaged`, with the members' last layers as one layer over all their features, if each
   * ends in one. Methods that read a model's features then work on the ensemble too.
   */
  async fused(device: ops.Device, temperature: number): Promise<ml.Classifier> {
    const layers = this.members.flatMap(({ model }) => ops.findLastLinear(model) ?? []);
    if (layers.length < this.members.length) {
      return this.averaged(temperature);
    }
    const factor = 1 / (layers.length * temperature);
    const tensors = layers.map(({ weight, bias }) => ({ weight, bias }));
    const initializers = await device.compute(tensors, (all) => ({
      weight: mul(
        ops.concat(
          all.map(({ weight }) => weight),
          1,
        ),
        factor,
      ),
      bias: mul(all.map(({ bias }) => bias).reduce(add), factor),
    }));
    const parts = layers.map((_, index) => `features${index + 1}`);
    const nodes = [
      ...layers.map(({ features }, index) => ops.nodeOf('Flatten', at(parts, index), [features])),
      ops.nodeOf('Concat', 'features', parts, { axis: 1 }),
      ops.nodeOf('Gemm', 'logits', ['features', 'weight', 'bias'], { transB: 1 }),
    ];
    return this.joinedBy({ nodes, initializers });
  }

  /** The members' names all hold a dot, so no name without one is taken. */
  private joinedBy(head: ml.Layers): ml.Classifier {
    const first = at(this.members, 0);
    const graphs = this.members.map(({ model }) => withSharedInput(model.graph));
    const output = ml.portOf(first.model, 'logits', [first.classCount]);
    const model = ml.extended(at(graphs, 0), [...graphs.slice(1), head], [output]);
    const seen = this.members.map(({ trainedOn }) => trainedOn).reduce(ml.joinRecords);
    return new ml.Classifier(model, first.shape, first.classes, seen);
  }
}

function withSharedInput(graph: ops.OnnxGraph): ops.OnnxGraph {
  const own = at(graph.inputs, 0).name;
  return ml.renamed(graph, (name) => (name === own ? 'input' : name));
}
