import { div, scalar, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { positiveNumber } from '@shiftwork/spec';
import { defineDetector, type DetectorContext } from './detector';
import { formulaDetector } from './formula';

export const temperatureOption = (preset: number) =>
  positiveNumber.default(preset).describe('Divides the logits.');

function ofLogits({ classifier, device }: DetectorContext, scoreOf: (logits: Value) => Value) {
  const reads = { logits: ml.logitsOf(classifier) };
  return formulaDetector(device, { reads, score: ({ logits }) => scoreOf(logits) });
}

/** max softmax(logits / T) */
export const msp = defineDetector({
  name: 'msp',
  description: 'The largest softmax probability.',
  paper: ml.MSP,
  options: { temperature: temperatureOption(1) },
  create: ({ temperature }, context) =>
    ofLogits(context, (logits) => ml.maxProbability(logits, temperature)),
});

/** max logits */
export const largestLogit = defineDetector({
  name: 'max-logit',
  description: 'The largest logit.',
  paper: ml.MAX_LOGIT,
  options: {},
  create: (_, context) => ofLogits(context, ml.maxLogit),
});

/** T logsumexp(logits / T) */
export const energy = defineDetector({
  name: 'energy',
  description: 'The log of the sum of the exponentials of the logits.',
  paper: ml.ENERGY,
  options: { temperature: temperatureOption(1) },
  create: ({ temperature }, context) =>
    ofLogits(context, (logits) => ml.energyScore(logits, temperature)),
});

/** max softmax(logits / T), at the T with the least negative log-likelihood. */
export const scaledMsp = defineDetector({
  name: 'temperature',
  description: 'The largest probability, at a temperature that is fitted on labelled validation.',
  paper: ml.TEMPERATURE_SCALING,
  options: {},
  create: (_, context) =>
    formulaDetector<'logits', 'temperature'>(context.device, {
      reads: { logits: ml.logitsOf(context.classifier) },
      needs: { validation: 'labels' },
      async fit({ examples }) {
        const { seen, labels } = examples('validation');
        const temperature = await ml.fitTemperature(context, seen.logits, labels);
        return { temperature: scalar(temperature, 'float64') };
      },
      score: ({ logits }, { temperature }) => ml.maxProbability(div(logits, temperature)),
    }),
});
