import { div, scalar } from '@shiftwork/engine';
import { positiveNumber } from '@shiftwork/protocol';
import { fitTemperature } from '../../calibration/temperature';
import { energyScore, maxLogit, maxProbability } from '../logit-scores';
import { logitsOf } from '../network/readings';
import { defineDetector } from './detector';
import { formulaDetector } from './formula';

export const temperatureOption = (preset: number) =>
  positiveNumber.default(preset).describe('Divides the logits.');

/** "A Baseline for Detecting Misclassified and Out-of-Distribution Examples in Neural Networks" */
export const msp = defineDetector({
  name: 'msp',
  description: 'The largest softmax probability.',
  options: { temperature: temperatureOption(1) },
  create: ({ temperature }, { classifier, device }) =>
    formulaDetector(device, {
      reads: { logits: logitsOf(classifier) },
      score: ({ logits }) => maxProbability(logits, temperature),
    }),
});

/** "Scaling Out-of-Distribution Detection for Real-World Settings" */
export const largestLogit = defineDetector({
  name: 'max-logit',
  description: 'The largest logit.',
  options: {},
  create: (_, { classifier, device }) =>
    formulaDetector(device, {
      reads: { logits: logitsOf(classifier) },
      score: ({ logits }) => maxLogit(logits),
    }),
});

/** "Energy-based Out-of-distribution Detection" */
export const energy = defineDetector({
  name: 'energy',
  description: 'The log of the sum of the exponentials of the logits.',
  options: { temperature: temperatureOption(1) },
  create: ({ temperature }, { classifier, device }) =>
    formulaDetector(device, {
      reads: { logits: logitsOf(classifier) },
      score: ({ logits }) => energyScore(logits, temperature),
    }),
});

export const scaledMsp = defineDetector({
  name: 'temperature',
  description: 'The largest probability, at a temperature that is fitted on labelled validation.',
  options: {},
  create: (_, context) =>
    formulaDetector<'logits', 'temperature'>(context.device, {
      reads: { logits: logitsOf(context.classifier) },
      needs: { validation: 'labels' },
      async fit({ examples }) {
        const { seen, labels } = examples('validation');
        return {
          temperature: scalar(await fitTemperature(context, seen.logits, labels), 'float64'),
        };
      },
      score: ({ logits }, { temperature }) => maxProbability(div(logits, temperature)),
    }),
});
