import * as ops from '@shiftwork/engine';
import { add, div, mul, neg, sub, type Value } from '@shiftwork/engine';
import { asColumn, crossEntropy, hits, identity, normalize, toShape } from '@shiftwork/ml';
import {
  embedTokens,
  filterDescriptions,
  findPooling,
  gridOf,
  logitScale,
  matrixOf,
  meanVector,
  type TokenEmbeddings,
  type Vector,
} from '@shiftwork/ml/clip';
import { count, nonNegativeNumber, type OptionsOf } from '@shiftwork/spec';
import { at } from '@shiftwork/util';
import { z } from 'zod';
import { defineMethod, languageOf, type MethodContext, type MethodLoss } from './method';

// SAFT is TGA-ZSR with K descriptions in place of each class's template, and TGA-ZSR is TeCoA with
// attention terms. Batch norm keeps its statistics, so the tuned and the frozen encoder start equal.

export const SAFT_PAPER = {
  title: 'Semantic-aware Adversarial Fine-tuning for CLIP',
  url: 'https://openreview.net/forum?id=SzZOBzueKO',
  code: 'https://github.com/tmlr-group/SAFT',
};

/** K unit vectors for each class, from the best down. Each rank k is a classifier of its own. */
export function textTable(byClass: readonly (readonly Vector[])[], scale: number) {
  const ranks = at(byClass, 0).length;
  const byRank = at(byClass, 0).flatMap((_, k) => byClass.map((own) => at(own, k)));
  const columns = ops.transpose(matrixOf(byRank));
  const centers = matrixOf(byClass.map(meanVector));
  /** [rows x K, classes], with each row's ranks together. */
  const logits = (embeddings: Value) =>
    ops.reshape(mul(ops.matMul(normalize(embeddings), columns), scale), [-1, byClass.length]);
  const forEachRank = (labels: Value) =>
    ops.reshape(ops.expand(asColumn(labels), [labels.size, ranks]), [-1]);
  const centerOf = (labels: Value) => ops.take(centers, 0, labels);
  return {
    logits,
    centerOf,
    /** The authors' code: the mean of the ranks' losses, which is not the loss of their mean. */
    ce: (embeddings: Value, labels: Value) =>
      ops.mean(crossEntropy(logits(embeddings), forEachRank(labels))),
    /** Equations 4 and 5: minus the mean cosine with the label's own vectors. */
    cosine: (embeddings: Value, labels: Value) =>
      neg(ops.mean(ops.sum(mul(normalize(embeddings), centerOf(labels)), { axes: [1] }))),
    accuracy: (embeddings: Value, labels: Value) =>
      ops.mean(hits(logits(embeddings), forEachRank(labels))),
  };
}

type TextTable = ReturnType<typeof textTable>;

/** K = 1, with each class's template. */
export function templateTable(context: MethodContext): TextTable {
  const { head } = languageOf(context);
  const byClass = head.vectors.map((vector) => [vector]);
  return textTable(byClass, head.logitScale);
}

/** The published weights were chosen for maps of this side, whatever the images' own. */
const MAP_SIDE = 224;

/**
 * Maps this close, per pixel, count as equal. The tuned and the frozen encoder start equal but
 * round differently, and the gradient of a norm is as large at rounding noise as anywhere.
 */
const ROUNDING = 1e-4;

/** How much each patch agrees with its image's text, as [rows, grid, grid] in [0, 1]. */
export function attentionMaps(tokens: Value, texts: Value, along: 'tokens' | 'features'): Value {
  const [rows, count] = [tokens.dimension(0), tokens.dimension(1)];
  const grid = gridOf(count);
  const features = normalize(tokens, along === 'tokens' ? 1 : 2);
  const patches = ops.slice(features, 1, count - grid ** 2, count);
  const agreement = ops.sum(mul(patches, ops.reshape(texts, [rows, 1, -1])), { axes: [2] });
  const overPatches = { axes: [1], keep: true };
  const raised = sub(agreement, ops.smallest(agreement, overPatches));
  const peak = ops.largest(raised, overPatches);
  return ops.reshape(div(raised, ops.where(ops.greater(peak, 0), peak, 1)), [rows, grid, grid]);
}

/**
 * The batch's mean L2 distance between maps once they are enlarged. With U the enlargement and
 * M = U'U, |U E U'|^2 is the sum of (M E M) * E, so no large map is needed.
 */
export function mapDistance(first: Value, second: Value): Value {
  const grid = first.dimension(-1);
  const u = ops.resize(identity(grid), [MAP_SIDE, grid]);
  const m = ops.matMul(ops.transpose(u), u);
  const e = sub(first, second);
  const squared = ops.sum(mul(ops.matMul(m, ops.matMul(e, m)), e), { axes: [1, 2] });
  const least = (ROUNDING * MAP_SIDE) ** 2;
  return ops.mean(ops.where(ops.greater(squared, least), ops.sqrt(ops.maximum(squared, least)), 0));
}

const attentionOptions = {
  attentionWeights: z
    .tuple([nonNegativeNumber, nonNegativeNumber])
    .default([0.08, 0.05])
    .describe("How firmly the attacked and the clean attention maps are held to the original's."),
  attentionAxis: z
    .enum(['tokens', 'features'])
    .default('tokens')
    .describe('Along what tokens are normalised for a map. The published results use tokens.'),
};

type Options = Partial<OptionsOf<typeof attentionOptions>> & { loss?: 'ce' | 'cosine' };

/** Lines 12 and 13 of Algorithm 1, with attention held to where the original encoder has it. */
function textGuidedLoss(context: MethodContext, table: TextTable, options: Options): MethodLoss {
  const { job, tuned, forward } = context;
  const { attentionWeights = [0, 0], attentionAxis = 'tokens', loss = 'ce' } = options;
  const [attackedWeight, cleanWeight] = attentionWeights;
  const wantsAttention = attackedWeight + cleanWeight > 0;
  const pooling = wantsAttention ? findPooling(tuned.model, tuned.shape) : undefined;
  if (wantsAttention && !pooling) {
    const fault = 'No square of patch tokens was found in inputs.model';
    job.warn(`${fault}, so it is trained without the attention terms. They need a ViT.`);
  }

  return ({ images, labels, current, attack }) => {
    const lossOf = (embeddings: Value) => table[loss](embeddings, labels);
    const attacked = attack((points) => lossOf(forward(points, current)));
    if (!pooling) {
      const embeddings = forward(attacked, current);
      return { loss: lossOf(embeddings), accuracy: table.accuracy(embeddings, labels) };
    }

    const embed = (points: Value, weights?: typeof current) =>
      embedTokens(tuned.model, pooling, toShape(points, tuned.shape), weights);
    const mapOf = ({ tokens }: TokenEmbeddings) =>
      attentionMaps(tokens, table.centerOf(labels), attentionAxis);
    const embedded = embed(attacked, current);
    const original = mapOf(embed(images));
    const terms = {
      classification: lossOf(embedded.embeddings),
      attackedAttention: mapDistance(mapOf(embedded), original),
      cleanAttention: mapDistance(mapOf(embed(images, current)), original),
    };
    const attention = add(
      mul(attackedWeight, terms.attackedAttention),
      mul(cleanWeight, terms.cleanAttention),
    );
    const accuracy = table.accuracy(embedded.embeddings, labels);
    return { loss: add(terms.classification, attention), ...terms, accuracy };
  };
}

export const saft = defineMethod({
  name: 'saft',
  description: 'For an encoder: attacks aim at several filtered descriptions of each class.',
  paper: SAFT_PAPER,
  options: {
    keep: count.default(5).describe('Descriptions kept for each class.'),
    loss: z
      .enum(['ce', 'cosine'])
      .default('ce')
      .describe("ce gave the published results. cosine is the loss in the paper's equations."),
    ...attentionOptions,
    logitScale,
  },
  async create(options, context) {
    const { texts, head } = languageOf(context);
    // Lines 1 to 9 of Algorithm 1.
    const { kept, table } = await filterDescriptions(texts, head, options.keep, context.job.warn);
    await context.writeDescriptions(table);
    return textGuidedLoss(context, textTable(kept, head.logitScale), options);
  },
});

export const tgaZsr = defineMethod({
  name: 'tga-zsr',
  description: "For an encoder: tecoa, with attention maps held to the original's.",
  paper: {
    title:
      'Text-Guided Attention is All You Need for Zero-Shot Robustness in Vision-Language Models',
    url: 'https://arxiv.org/abs/2410.21802',
    code: 'https://github.com/zhyblue424/TGA-ZSR',
  },
  options: { ...attentionOptions, logitScale },
  create: (options, context) => textGuidedLoss(context, templateTable(context), options),
});

export const tecoa = defineMethod({
  name: 'tecoa',
  description: 'For an encoder: the cross-entropy over the templates, on attacked images.',
  paper: {
    title: 'Understanding Zero-Shot Adversarial Robustness for Large-Scale Models',
    url: 'https://arxiv.org/abs/2212.07016',
    code: 'https://github.com/cvlab-columbia/ZSRobust4FoundationModel',
  },
  options: { logitScale },
  create: (_, context) => textGuidedLoss(context, templateTable(context), {}),
});

export const clean = defineMethod({
  name: 'clean',
  description: 'For an encoder: tecoa without an attack, as a baseline.',
  options: { logitScale },
  create(_, context) {
    const loss = textGuidedLoss(context, templateTable(context), {});
    return (batch) => loss({ ...batch, attack: () => batch.images });
  },
});
