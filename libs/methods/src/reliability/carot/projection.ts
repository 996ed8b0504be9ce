import {
  findLastLinear,
  full,
  Model,
  type Port,
  sub,
  type Value,
  type WeightValues,
} from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/protocol';
import { identity } from './losses';

function portOf(name: string, width: number | string, rows: number | string = 'rows'): Port {
  return { name, dtype: 'float32', shape: [rows, width] };
}

function upTo({ graph }: Model, output: Port): Model {
  return new Model({ ...graph, outputs: [output] });
}

function onwardFrom({ graph }: Model, input: Port): Model {
  const nodes = graph.nodes.filter(({ outputs }) => !outputs.includes(input.name));
  return new Model({ ...graph, nodes, inputs: [input] });
}

/** An encoder, cut before the last matrix that it multiplies by. */
export class Projection {
  private constructor(
    /** From the encoder's inputs to the features that are projected. */
    readonly trunk: Model,
    /** From those to the embedding. An export may normalise it too. */
    readonly head: Model,
    private readonly layer: Model,
    readonly width: number,
  ) {}

  static of(encoder: Model, name: string): Projection {
    const projection = Projection.find(encoder);
    if (!projection) {
      const cure =
        'Export it with its projection, as CLIPVisionModelWithProjection and its twin do';
      throw new InputError(`${name} does not end by projecting one vector for each row. ${cure}.`);
    }
    return projection;
  }

  private static find(encoder: Model): Projection | undefined {
    const { graph, parameters, fixedBatch } = encoder;
    const last = parameters.findLast(({ role, shape }) => role === 'weight' && shape.length === 2);
    const projected = graph.nodes.find(({ name }) => name === last?.layer)?.outputs[0];
    const unnormalized = projected && upTo(encoder, portOf(projected, 'width'));
    const linear = unnormalized && findLastLinear(unnormalized);
    if (!linear) {
      return undefined;
    }
    const width = at(linear.weight.shape, 1);
    const features = portOf(linear.features, width, fixedBatch);
    const head = onwardFrom(encoder, features);
    const read = new Set(head.graph.nodes.flatMap(({ inputs }) => inputs));
    if (graph.inputs.some(({ name }) => read.has(name) && name !== features.name)) {
      return undefined;
    }
    const layer = onwardFrom(unnormalized, portOf(features.name, width));
    return new Projection(upTo(encoder, features), head, layer, width);
  }

  /** As [features, embedding], whichever way round the file stores it, and without any bias. */
  matrix(weights: WeightValues): Value {
    const project = (rows: Value) => at(this.layer.forward([rows], { weights }), 0);
    return sub(project(identity(this.width)), project(full([1, this.width], 0)));
  }
}
