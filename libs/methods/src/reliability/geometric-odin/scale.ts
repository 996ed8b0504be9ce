import { filled, type Model, scalar } from '@shiftwork/engine';
import { type Features, NetworkBuilder } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';

export const VARIANTS = ['alpha-beta', 'alpha', 'beta', 'constants', 'vanilla'] as const;

export type Variant = Exclude<(typeof VARIANTS)[number], 'vanilla'>;

/** Keeps 1 / alpha, which is 1 + exp(-t), within a float's range. */
const LEAST_ALPHA_LOGIT = -30;

/**
 * An untrained model of m = (1 + beta / norm) / alpha, by which the raw logits are multiplied.
 * Its inputs are the rows of `width` numbers that alpha and beta read, and the features' norm.
 */
export function buildScale(variant: Variant, width: number, random: Random): Model {
  const network = new NetworkBuilder([width], random);
  const norm = network.addInput('norm', [1]);
  const apply = (type: string, name: string, ...inputs: Features[]) =>
    network.add(
      type,
      name,
      inputs.map((input) => input.name),
      [1],
    );
  const stored = (name: string, value: number) => ({
    name: network.store(name, scalar(value)),
    shape: [],
  });
  const learned = (name: string) =>
    variant === 'constants'
      ? learnedConstant(network, name, norm)
      : network.linear(name, network.input, 1);

  const one = stored('one', 1);
  const clamped = apply('Max', 'clamped', learned('alpha'), stored('least', LEAST_ALPHA_LOGIT));
  const odds = apply('Exp', 'odds', apply('Neg', 'negated', clamped));
  const ofAlpha = apply('Add', 'ofAlpha', odds, one);
  const offset = apply('Softplus', 'offset', learned('beta'));
  const ofBeta = apply('Add', 'ofBeta', apply('Div', 'relative', offset, norm), one);
  const ofBoth = apply('Mul', 'ofBoth', ofAlpha, ofBeta);
  const scales = { 'alpha-beta': ofBoth, constants: ofBoth, alpha: ofAlpha, beta: ofBeta };
  return network.finish(scales[variant], 'scale');
}

/** A lone number in a graph is not taken for a weight, so it is written as a layer that reads 1. */
function learnedConstant(network: NetworkBuilder, name: string, norm: Features): Features {
  const ones = network.add('Sign', `${name}.ones`, [norm.name], [1]);
  const weight = network.store(`${name}.weight`, filled([1, 1], 0));
  return network.add('MatMul', name, [ones.name, weight], [1]);
}
