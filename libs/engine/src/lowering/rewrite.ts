import { inDependencyOrder, Value } from '../expression/value';

/** Tells whether nothing else reads one of the inputs of the value that is being rewritten. */
export type IsSoleReader = (input: number) => boolean;

/** Gives a value's replacement, or nothing to keep it. Its inputs are rewritten already. */
export type Rewrite = (value: Value, isSoleReader: IsSoleReader) => Value | undefined;

/** Applies a rule to every expression, from the inputs on. Replacements are not rewritten again. */
export function rewrite(roots: readonly Value[], rule: Rewrite): Value[] {
  const values = inDependencyOrder(roots);
  const readers = new Map<Value, number>();
  for (const read of [...roots, ...values.flatMap(({ inputs }) => inputs)]) {
    readers.set(read, (readers.get(read) ?? 0) + 1);
  }
  const replacements = new Map<Value, Value>();
  const replacementOf = (value: Value) => replacements.get(value) ?? value;
  for (const value of values) {
    const rebuilt = withInputs(value, value.inputs.map(replacementOf));
    const isSoleReader = (input: number) => readers.get(value.input(input)) === 1;
    replacements.set(value, rule(rebuilt, isSoleReader) ?? rebuilt);
  }
  return roots.map(replacementOf);
}

function withInputs(value: Value, inputs: readonly Value[]): Value {
  const isSame = inputs.every((input, index) => input === value.inputs[index]);
  return isSame
    ? value
    : new Value(value.operation, inputs, value.attributes, value.shape, value.dtype);
}
