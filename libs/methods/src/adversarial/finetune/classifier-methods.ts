import { add, mean, mul, type Value } from '@shiftwork/engine';
import { type Classifier, crossEntropy, hits } from '@shiftwork/learning';
import { methodDefiner, nonNegativeNumber } from '@shiftwork/protocol';
import { divergence } from '../../common/divergence';
import type { Recipe } from './recipe';

// Attacks meet the current weights with stored batch-norm statistics, as they would after training.

const defineMethod = methodDefiner<Classifier, Recipe>();

/** "Towards Deep Learning Models Resistant to Adversarial Attacks" */
export const pgdTraining = defineMethod({
  name: 'pgd',
  description: 'For a classifier: the cross-entropy on attacked images.',
  options: {},
  create: (_, classifier) => (step) => {
    const { labels, pass } = step;
    const lossOf = (logits: Value) => mean(crossEntropy(logits, labels));
    const attacked = step.attack((points) =>
      lossOf(classifier.logits(points, { weights: pass.weights })),
    );
    const logits = classifier.logits(attacked, pass);
    return { loss: lossOf(logits), accuracy: mean(hits(logits, labels)) };
  },
});

/** "Theoretically Principled Trade-off between Robustness and Accuracy" */
export const trades = defineMethod({
  name: 'trades',
  description:
    'For a classifier: the clean cross-entropy, plus how far an attack moves predictions.',
  options: { beta: nonNegativeNumber.default(6).describe('The weight of robustness.') },
  create:
    ({ beta }, classifier) =>
    (step) => {
      const { images, labels, pass } = step;
      const predict = (points: Value) => classifier.logits(points, { weights: pass.weights });
      const expected = predict(images);
      const attacked = step.attack((points) => divergence(expected, predict(points)));
      const clean = classifier.logits(images, pass);
      const logits = classifier.logits(attacked, pass);
      const classification = mean(crossEntropy(clean, labels));
      const robustness = divergence(clean, logits);
      const loss = add(classification, mul(beta, robustness));
      return { loss, classification, robustness, accuracy: mean(hits(logits, labels)) };
    },
});
