import type { Classifier } from '@shiftwork/learning';
import type { Layout, Reading } from '../network/readings';
import { findTap, layoutSchema, tapSchema, vectorOf, type WrittenTap } from '../network/taps';

/** For a method that works on any one vector for each row. */
export const featureTapOptions = {
  tap: tapSchema
    .default('features')
    .describe('Where to read the features. A feature map is averaged over its positions.'),
  layout: layoutSchema,
};

export function featuresAt(classifier: Classifier, chosen: { tap: WrittenTap; layout?: Layout }) {
  const features: Reading = vectorOf(findTap(classifier, chosen.tap, chosen.layout), true);
  return { features };
}
