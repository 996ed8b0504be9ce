import { filled, type Model, scalar } from '@shiftwork/engine';
import { NetworkBuilder } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';

export const VARIANTS = ['alpha-beta', 'alpha', 'beta', 'constants', 'plain'] as const;

export type Variant = Exclude<(typeof VARIANTS)[number], 'plain'>;

/** Keeps 1 / alpha, which is 1 + exp(-t), within a float's range. */
const LEAST_ALPHA_LOGIT = -30;

/**
 * An untrained model of m = (1 + beta / norm) / alpha, by which the raw logits are multiplied.
 * Its inputs are the rows of `width` numbers that alpha and beta read, and the features' norm.
 */
export function buildScale(variant: Variant, width: number, random: Random): Model {
  const network = new NetworkBuilder([width], random);
  const norm = network.addInput('norm', [1]).name;
  const apply = (type: string, name: string, ...inputs: string[]) =>
    network.add(type, name, inputs, [1]).name;
  const learned = (name: string) =>
    variant === 'constants'
      ? learnedConstant(network, name, norm)
      : network.linear(name, network.input, 1).name;

  const one = network.store('one', scalar(1));
  const least = network.store('least', scalar(LEAST_ALPHA_LOGIT));
  const clamped = apply('Max', 'clamped', learned('alpha'), least);
  const odds = apply('Exp', 'odds', apply('Neg', 'negated', clamped));
  const ofAlpha = apply('Add', 'ofAlpha', odds, one);
  const offset = apply('Softplus', 'offset', learned('beta'));
  const ofBeta = apply('Add', 'ofBeta', apply('Div', 'relative', offset, norm), one);
  const ofBoth = apply('Mul', 'ofBoth', ofAlpha, ofBeta);
  const scales = { 'alpha-beta': ofBoth, constants: ofBoth, alpha: ofAlpha, beta: ofBeta };
  return network.finish({ name: scales[variant], shape: [1] }, 'scale');
}

/** A lone number in a graph is not taken for a weight, so it is written as a layer that reads 1. */
function learnedConstant(network: NetworkBuilder, name: string, norm: string): string {
  const ones = network.add('Sign', `${name}.ones`, [norm], [1]);
  const weight = network.store(`${name}.weight`, filled([1, 1], 0));
  return network.add('MatMul', name, [ones.name, weight], [1]).name;
}
