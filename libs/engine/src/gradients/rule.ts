import type { Value } from '../expression';
import type { OperationName } from '../expression/operations';

/**
 * From the gradient of an operation's result, the gradients of its inputs, in order. An entry may
 * keep the result's shape where the input was broadcast, and is left out where nothing flows.
 * Rules are ordinary expressions, so they can be differentiated in turn.
 */
export type Rule<Name extends OperationName> = (
  gradient: Value,
  result: Value<Name>,
) => (Value | undefined)[];

export type Rules<Names extends OperationName> = { [Name in Names]: Rule<Name> };

/** For operations that are flat almost everywhere, or give integers. */
export function noGradient(): [] {
  return [];
}
