import { energyScore } from '../logit-scores';
import { requireHead } from '../network/head';
import { defineDetector, type Detector, type DetectorContext } from './detector';
import { formulaDetector } from './formula';
import { ashOptions, CLIPPED_AT, percentile, scaleOptions, shapings } from './shapings';

/** "ReAct: Out-of-distribution Detection With Rectified Activations" */
export const react = defineDetector({
  name: 'react',
  description: 'The energy, after large features are clipped.',
  options: { percentile: percentile(90, CLIPPED_AT) },
  create: (options, context) => shapedEnergy({ ...options, name: 'react' }, context),
});

/** "Extremely Simple Activation Shaping for Out-of-Distribution Detection" */
export const ash = defineDetector({
  name: 'ash',
  description: "The energy of each row's strong features alone.",
  options: ashOptions,
  create: (options, context) => shapedEnergy({ ...options, name: 'ash' }, context),
});

/** "Scaling for Training Time and Post-hoc Out-of-distribution Detection Enhancement" */
export const scale = defineDetector({
  name: 'scale',
  description: 'The energy, after the features are scaled by how evenly they are spread.',
  options: scaleOptions,
  create: (options, context) => shapedEnergy({ ...options, name: 'scale' }, context),
});

function shapedEnergy(chosen: { name: string }, { classifier, device }: DetectorContext): Detector {
  const head = requireHead(classifier);
  const { fit, check, apply } = shapings.create(chosen, { device, width: head.width });
  return formulaDetector<'features', string>(device, {
    reads: { features: head.features },
    needs: fit && { reference: 'rows' },
    fit: fit && (({ examples }) => Promise.resolve(fit(examples('reference').seen.features))),
    check,
    score: ({ features }, state) => energyScore(head.logits(apply(features, state))),
  });
}
