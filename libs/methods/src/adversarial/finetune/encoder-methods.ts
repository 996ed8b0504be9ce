import { add, mean, mul, square, sub, sum, type Value, type WeightValues } from '@shiftwork/engine';
import { count, methodDefiner, nonNegativeNumber } from '@shiftwork/protocol';
import { z } from 'zod';
import { divergence } from '../../common/divergence';
import { logitScale } from '../../zero-shot/options';
import type { Sight } from '../../zero-shot/patch-tokens';
import { attentionMaps, mapDistance } from './attention';
import type { Recipe } from './recipe';
import type { TextTable } from './text-table';

/** An image encoder with its class texts. Without weights, its passes are the frozen original's. */
export interface Clip {
  embed(images: Value, weights?: WeightValues): Value;
  /** A pass that also gives the patch tokens, or nothing but a warning if there are none. */
  findTokens(): ((images: Value, weights?: WeightValues) => Sight) | undefined;
  templates(): TextTable;
  descriptions(keep: number): Promise<TextTable>;
}

const defineMethod = methodDefiner<Clip, Recipe | Promise<Recipe>>();

const guidance = {
  attentionWeights: z
    .tuple([nonNegativeNumber, nonNegativeNumber])
    .default([0.08, 0.05])
    .describe("How firmly the attacked and the clean attention maps are held to the original's."),
  attentionAxis: z
    .enum(['tokens', 'features'])
    .default('tokens')
    .describe('Along what tokens are normalised for a map. The published results use tokens.'),
};

const lossForm = z
  .enum(['ce', 'cosine'])
  .default('ce')
  .describe("ce gave the published results. cosine is the loss in the paper's equations.");

type Guidance = z.output<z.ZodObject<typeof guidance>> & { loss?: z.output<typeof lossForm> };

const NO_GUIDANCE: Guidance = { attentionWeights: [0, 0], attentionAxis: 'tokens' };

/** Attacks the classes' texts and learns to withstand that, while attention stays where it was. */
function textGuided(clip: Clip, table: TextTable, options: Guidance): Recipe {
  const [attackedWeight, cleanWeight] = options.attentionWeights;
  const see = attackedWeight + cleanWeight > 0 ? clip.findTokens() : undefined;
  return (step) => {
    const { images, labels } = step;
    const { weights } = step.pass;
    const lossOf = (embeddings: Value) =>
      options.loss === 'cosine'
        ? table.cosineLoss(embeddings, labels)
        : table.crossEntropy(embeddings, labels);
    const attacked = step.attack((points) => lossOf(clip.embed(points, weights)));
    if (!see) {
      const embeddings = clip.embed(attacked, weights);
      return { loss: lossOf(embeddings), accuracy: table.accuracy(embeddings, labels) };
    }

    const mapOf = ({ tokens }: Sight) =>
      attentionMaps(tokens, table.centerOf(labels), options.attentionAxis);
    const sight = see(attacked, weights);
    const original = mapOf(see(images));
    const terms = {
      classification: lossOf(sight.embeddings),
      attackedAttention: mapDistance(mapOf(sight), original),
      cleanAttention: mapDistance(mapOf(see(images, weights)), original),
    };
    const attention = add(
      mul(attackedWeight, terms.attackedAttention),
      mul(cleanWeight, terms.cleanAttention),
    );
    const accuracy = table.accuracy(sight.embeddings, labels);
    return { loss: add(terms.classification, attention), ...terms, accuracy };
  };
}

/** "Semantic-aware Adversarial Fine-tuning for CLIP" */
export const saft = defineMethod({
  name: 'saft',
  description: 'For an encoder: attacks aim at several filtered descriptions of each class.',
  options: {
    keep: count.default(5).describe('Descriptions kept for each class.'),
    loss: lossForm,
    ...guidance,
    logitScale,
  },
  create: async (options, clip) => textGuided(clip, await clip.descriptions(options.keep), options),
});

export const tgaZsr = defineMethod({
  name: 'tga-zsr',
  description: "For an encoder: tecoa, with attention maps held to the original's.",
  options: { ...guidance, logitScale },
  create: (options, clip) => textGuided(clip, clip.templates(), options),
});

/** "Understanding Zero-Shot Adversarial Robustness for Large-Scale Models" */
export const tecoa = defineMethod({
  name: 'tecoa',
  description: 'For an encoder: the cross-entropy over the templates, on attacked images.',
  options: { logitScale },
  create: (_, clip) => textGuided(clip, clip.templates(), NO_GUIDANCE),
});

export const clean = defineMethod({
  name: 'clean',
  description: 'For an encoder: tecoa without an attack, as a baseline.',
  options: { logitScale },
  create(_, clip) {
    const recipe = textGuided(clip, clip.templates(), NO_GUIDANCE);
    return (step) => recipe({ ...step, attack: () => step.images });
  },
});

/** "Robust CLIP: Unsupervised Adversarial Fine-Tuning of Vision Embeddings for Robust Large Vision-Language Models" */
export const fare = defineMethod({
  name: 'fare',
  description: "For an encoder: attacked images keep the original's embeddings. Needs no labels.",
  options: { logitScale },
  create: (_, clip) => (step) => {
    const original = clip.embed(step.images);
    const lossAt = (points: Value) =>
      mean(sum(square(sub(clip.embed(points, step.pass.weights), original)), { axes: [1] }));
    return { loss: lossAt(step.attack(lossAt)) };
  },
});

/** "Pre-trained Model Guided Fine-Tuning for Zero-Shot Adversarial Robustness" */
export const pmgAft = defineMethod({
  name: 'pmg-aft',
  description: "For an encoder: tecoa, with predictions held to the original's and the clean ones.",
  options: {
    alpha: nonNegativeNumber.default(1).describe("The weight of the original's predictions."),
    beta: nonNegativeNumber.default(1).describe('The weight of the predictions on clean images.'),
    logitScale,
  },
  create({ alpha, beta }, clip) {
    const table = clip.templates();
    return (step) => {
      const { images, labels } = step;
      const embed = (points: Value) => clip.embed(points, step.pass.weights);
      const attacked = step.attack((points) => table.crossEntropy(embed(points), labels));
      const embeddings = embed(attacked);
      const logits = table.logits(embeddings);
      const terms = {
        classification: table.crossEntropy(embeddings, labels),
        fromOriginal: divergence(table.logits(clip.embed(attacked)), logits),
        fromClean: divergence(table.logits(embed(images)), logits),
      };
      const guidedBy = add(mul(alpha, terms.fromOriginal), mul(beta, terms.fromClean));
      const accuracy = table.accuracy(embeddings, labels);
      return { loss: add(terms.classification, guidedBy), ...terms, accuracy };
    };
  },
});
