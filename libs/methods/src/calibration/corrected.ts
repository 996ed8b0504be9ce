import {
  constant,
  div,
  Model,
  nodeOf,
  scalar,
  sub,
  type Tensor,
  tensor,
  type Value,
} from '@shiftwork/engine';
import { hasSingleLogit, logitsName } from '@shiftwork/learning';
import type { Correction } from './corrections/correction';

export function correctedLogits(logits: Value, { temperature = 1, alpha }: Correction): Value {
  return alpha === undefined ? div(logits, temperature) : sub(logits, constant(offsetsOf(alpha)));
}

function offsetsOf(alpha: number): Tensor {
  return tensor([0, alpha]);
}

/** The model with one more node. Its output keeps its name, its shape and any final sigmoid. */
export function correctedModel(model: Model, { temperature = 1, alpha }: Correction): Model {
  const { graph } = model;
  const logits = logitsName(model);
  // A model that is calibrated twice has more nodes the second time.
  const stem = `shiftwork.calibration${graph.nodes.length}`;
  const [raw, operand] = [`${stem}.logits`, `${stem}.operand`];
  const offset = (value: number) => (hasSingleLogit(model) ? scalar(value) : offsetsOf(value));
  const step = {
    ...nodeOf(alpha === undefined ? 'Div' : 'Sub', logits, [raw, operand]),
    name: stem,
  };
  const nodes = graph.nodes.flatMap((node) => {
    const place = node.outputs.indexOf(logits);
    return place < 0 ? [node] : [{ ...node, outputs: node.outputs.with(place, raw) }, step];
  });
  const stored = alpha === undefined ? scalar(temperature) : offset(alpha);
  return new Model({ ...graph, nodes, initializers: { ...graph.initializers, [operand]: stored } });
}
