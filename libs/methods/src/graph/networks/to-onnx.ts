import {
  type Attribute,
  Model,
  nodeOf,
  type OnnxNode,
  OPSET,
  scalar,
  type Tensor,
  tensor,
  type Weights,
} from '@shiftwork/engine';
import { at, entry, lookUp } from '@shiftwork/protocol';
import { LEAST_ROW_SUM } from '../problem/features';

/**
 * A trained network as a model of `features` [nodes, features] and `edges` [2, edges], for graphs
 * of any size. It expects each edge in both directions, and no loops.
 */
export function toGraphModel(weights: Weights, normalize: boolean): Model {
  const writer = new GraphModelWriter(weights);
  const features = normalize ? writer.normalized('features') : 'features';
  const hidden = writer.add('Relu', 'relu', [
    writer.batchNorm(writer.convolve('hidden', features)),
  ]);
  const latent = lookUp(weights, 'center.weight') ? writer.dense('center', hidden) : hidden;
  return writer.finish(writer.convolve('head', latent));
}

class GraphModelWriter {
  private readonly nodes: OnnxNode[] = [];
  private readonly constants: Record<string, Tensor> = {
    leastSum: scalar(LEAST_ROW_SUM),
    first: scalar(0, 'int64'),
    second: scalar(1, 'int64'),
    columnAxis: tensor([1], [1], 'int64'),
  };

  constructor(private readonly weights: Weights) {
    this.add('Gather', 'sources', ['edges', 'first']);
    this.add('Gather', 'targetList', ['edges', 'second']);
    this.add('Unsqueeze', 'targets', ['targetList', 'columnAxis']);
    this.add('Shape', 'nodeCount', ['features'], { end: 1 });
    this.add('ConstantOfShape', 'oneList', ['nodeCount'], { value: tensor([1]) });
    this.add('Unsqueeze', 'ones', ['oneList', 'columnAxis']);
    this.add('Sqrt', 'rootDegrees', [this.plusNeighbours('degrees', 'ones')]);
  }

  normalized(input: string): string {
    const sums = this.add('ReduceL1', 'rowSums', [input, 'columnAxis']);
    return this.add('Div', 'normalized', [input, this.add('Max', 'divisors', [sums, 'leastSum'])]);
  }

  convolve(name: string, input: string): string {
    const product = this.add('MatMul', `${name}.product`, [input, `${name}.weight`]);
    const sent = this.add('Div', `${name}.sent`, [product, 'rootDegrees']);
    const received = this.plusNeighbours(`${name}.received`, sent);
    const spread = this.add('Div', `${name}.spread`, [received, 'rootDegrees']);
    return this.add('Add', name, [spread, `${name}.bias`]);
  }

  dense(name: string, input: string): string {
    return this.add('Gemm', name, [input, `${name}.weight`, `${name}.bias`]);
  }

  batchNorm(input: string): string {
    const stored = ['scale', 'shift', 'mean', 'variance'].map((role) => `norm.${role}`);
    return this.add('BatchNormalization', 'norm', [input, ...stored]);
  }

  add(type: string, name: string, inputs: string[], attributes: Record<string, Attribute> = {}) {
    this.nodes.push(nodeOf(type, name, inputs, attributes));
    return name;
  }

  /** The model drops the weights that only training reads. */
  finish(last: string): Model {
    const features = at(entry(this.weights, 'hidden.weight').shape, 0);
    const classes = at(entry(this.weights, 'head.weight').shape, 1);
    const name = this.add('Identity', 'logits', [last]);
    return new Model({
      opset: OPSET,
      inputs: [
        { name: 'features', dtype: 'float32', shape: ['nodes', features] },
        { name: 'edges', dtype: 'int64', shape: [2, 'edges'] },
      ],
      outputs: [{ name, dtype: 'float32', shape: ['nodes', classes] }],
      nodes: this.nodes,
      initializers: { ...this.constants, ...this.weights },
      metadata: {},
    });
  }

  /** (A + I) times the input. */
  private plusNeighbours(name: string, input: string): string {
    const messages = this.add('Gather', `${name}.messages`, [input, 'sources']);
    const shape = this.add('Shape', `${name}.shape`, [messages]);
    const places = this.add('Expand', `${name}.places`, ['targets', shape]);
    return this.add('ScatterElements', name, [input, places, messages], { reduction: 'add' });
  }
}
