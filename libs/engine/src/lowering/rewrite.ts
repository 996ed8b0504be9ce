import { inDependencyOrder, Value } from '../expression/value';

/** Gives a value's replacement, or nothing to keep it. Its inputs are rewritten already. */
export type Rewrite = (value: Value) => Value | undefined;

/** Applies a rule to every expression, from the inputs on. Replacements are not rewritten again. */
export function rewrite(roots: readonly Value[], rule: Rewrite): Value[] {
  const replacements = new Map<Value, Value>();
  const replacementOf = (value: Value) => replacements.get(value) ?? value;
  for (const value of inDependencyOrder(roots)) {
    const rebuilt = withInputs(value, value.inputs.map(replacementOf));
    replacements.set(value, rule(rebuilt) ?? rebuilt);
  }
  return roots.map(replacementOf);
}

export function withInputs(value: Value, inputs: readonly Value[]): Value {
  const isSame = inputs.every((input, index) => input === value.inputs[index]);
  return isSame
    ? value
    : new Value(value.operation, inputs, value.attributes, value.shape, value.dtype);
}
