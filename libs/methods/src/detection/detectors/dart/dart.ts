import { cast, numbersOf, type Tensor, type Value } from '@shiftwork/engine';
import { at, entry, fraction, meanOf, wholeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { rowOf } from '../../../adversarial/threat/rows';
import { maxProbability } from '../../logit-scores';
import { logitsOf } from '../../network/readings';
import { stagesOf } from '../../network/stages';
import { layoutSchema, tapsSchema, vectorsAt } from '../../network/taps';
import { defineDetector, detectorOf, type FollowedBatch, type Judgement } from '../detector';
import { Prototypes } from './prototypes';
import { splitByOtsu } from './splits';
import { type Step, track } from './track';

const CAVEAT =
  'It splits every batch in two, even one with no unfamiliar row. ' +
  'Its score ranks rows within a mixed batch, and is no alarm.';

/**
 * "Tracking the Discriminative Axis: Dual Prototypes for Test-Time OOD Detection under Covariate
 * Shift"
 */
export const dart = defineDetector({
  name: 'dart',
  description: 'Tracks a familiar and an unfamiliar centre in each layer, along a mixed stream.',
  options: {
    taps: tapsSchema.optional().describe('By default, every stage and the logits.'),
    layout: layoutSchema,
    alpha: fraction.default(0.7).describe('The share of a centre that each batch leaves in place.'),
    flipEvery: wholeNumber
      .default(10)
      .describe('Batches between tests of whether the centres are swapped. 0 never tests.'),
    oracle: z.boolean().default(false).describe("Use the stream's true means, as a reference."),
  },
  create({ taps, layout, alpha, flipEvery, oracle }, { classifier, device, warn }) {
    warn(CAVEAT);
    const stages = stagesOf(classifier);
    const usual = [...(stages.length > 0 ? stages : ['features']), 'logits'];
    const layers = vectorsAt(classifier, taps ?? usual, { layout, pool: true });
    const prototypes = Object.keys(layers).map(() => new Prototypes(device, alpha));
    const confidence = device.compile<Tensor, Value>((logits) =>
      maxProbability(cast(logits, 'float64')),
    );
    return detectorOf<string, unknown>({
      reads: { ...layers, logits: logitsOf(classifier) },
      // Each batch has a threshold of its own.
      threshold: 0,
      isOracle: oracle,
      async judge(seen) {
        return numbersOf(await confidence(entry(seen, 'logits'))).map((score, row) => ({
          score,
          vectors: Object.keys(layers).map((name) => rowOf(entry(seen, name), row).slice()),
        }));
      },
      async follow(stream) {
        const tracks: Step[][] = [];
        for (const [layer, own] of prototypes.entries()) {
          tracks.push(await track(stream, layer, { device, prototypes: own, flipEvery, oracle }));
        }
        return stream.map(({ judgements }, batch) =>
          combine(
            judgements,
            tracks.map((steps) => at(steps, batch)),
          ),
        );
      },
    });
  },
});

/** The mean over the layers. Until they have centres, MSP stands. */
function combine(byMsp: Judgement[], layers: Step[]): FollowedBatch {
  const judgements = byMsp.map(({ score }, row): Judgement => {
    const own = layers.flatMap(({ scores }) => scores?.[row] ?? []);
    const notes = Object.fromEntries(own.map((value, layer) => [`tap${layer + 1}`, value]));
    return { score: own.length > 0 ? meanOf(own) : score, notes };
  });
  const isUpper = splitByOtsu(judgements.map(({ score }) => score)) ?? [];
  const alignments = layers.flatMap(({ alignment }) => alignment ?? []);
  return {
    judgements: judgements.map((judgement, row) =>
      isUpper[row] === false ? { ...judgement, veto: 'in the lower part of its batch' } : judgement,
    ),
    measures: {
      flagged: isUpper.filter((flag) => !flag).length,
      flips: layers.filter(({ isFlipped }) => isFlipped).length,
      ...(alignments.length > 0 && { alignment: meanOf(alignments) }),
    },
  };
}
