import { Value } from '../expression';
import type { OperationName } from '../expression/operations';
import { inDependencyOrder } from '../expression/value';
import { forms, type Lowered } from './forms';

/** Rewrites expressions until they hold only inputs, constants and native ONNX operators. */
export function lower(roots: readonly Value[]): Value[] {
  const lowered = new Map<Value, Value>();
  const visit = (value: Value): Value => {
    const result = lowered.get(value) ?? lowerOne(value, visit);
    lowered.set(value, result);
    return result;
  };
  // Inputs first, which keeps the recursion as shallow as a single form.
  inDependencyOrder(roots).forEach(visit);
  return roots.map(visit);
}

function lowerOne(value: Value, visit: (value: Value) => Value): Value {
  if (value.is('Input') || value.is('Constant')) {
    return value;
  }
  if (value.is('Native')) {
    const inputs = value.inputs.map(visit);
    return new Value('Native', inputs, value.attributes, value.shape, value.dtype);
  }
  return visit(applyForm(value as Value<Exclude<OperationName, Lowered>>));
}

function applyForm<Name extends Exclude<OperationName, Lowered>>(value: Value<Name>): Value {
  return forms[value.operation](value);
}
