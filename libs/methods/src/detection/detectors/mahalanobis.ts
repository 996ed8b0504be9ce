import {
  constant,
  item,
  matMul,
  neg,
  smallest,
  type Tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { at, InputError } from '@shiftwork/protocol';
import { squaredDistances } from '../maths/distances';
import { groupMeans, scatterAround, spectrumOf, stackVectors } from '../maths/moments';
import { defineDetector, type DetectorContext, type Examples } from './detector';
import { featuresAt, featureTapOptions } from './feature-tap';
import { formulaDetector } from './formula';

/** "A Simple Unified Framework for Detecting Out-of-Distribution Samples and Adversarial Attacks" */
export const mahalanobis = defineDetector({
  name: 'mahalanobis',
  description: "Minus the squared distance to the nearest class's mean, under one covariance.",
  options: featureTapOptions,
  create: (options, context) =>
    formulaDetector<'features', 'whitening' | 'centres'>(context.device, {
      reads: featuresAt(context.classifier, options),
      needs: { reference: 'labels' },
      fit: ({ examples }) => fitGaussians(context, examples('reference')),
      score({ features }, { whitening, centres }) {
        const distances = squaredDistances(whiten(features, whitening), centres, item(centres, 0));
        return neg(smallest(distances, { axes: [1] }));
      },
    }),
});

function whiten(features: Value, whitening: Value): Value {
  return matMul(features, transpose(whitening));
}

async function fitGaussians({ device, warn }: DetectorContext, reference: Examples<'features'>) {
  const { seen, labels } = reference;
  const classes = [...new Set(labels)];
  const groups = labels.map((label) => classes.indexOf(label));
  const needed = at(seen.features.shape, 1) + classes.length;
  if (labels.length < needed) {
    warn(`Its covariance needs ${needed} reference rows or more, and has only ${labels.length}.`);
  }
  const means = await groupMeans(device, seen.features, groups);
  const covariance = await scatterAround(device, seen.features, constant(means), groups);
  const whitening = inverseRoot(covariance);
  const centre = device.compile<Record<'means' | 'whitening', Tensor>, Value>((given) =>
    whiten(given.means, given.whitening),
  );
  return { whitening, centres: await centre({ means, whitening }) };
}

/** A root of the pseudo-inverse, since dead units make the covariance singular. */
function inverseRoot(covariance: Tensor): Tensor {
  const { values, vectors, rank } = spectrumOf(covariance);
  if (rank === 0) {
    throw new InputError('No feature varies within a class. Give more rows of each class.');
  }
  const scaled = vectors
    .slice(0, rank)
    .map((vector, index) => vector.map((entry) => entry / Math.sqrt(at(values, index))));
  return stackVectors(scaled);
}
