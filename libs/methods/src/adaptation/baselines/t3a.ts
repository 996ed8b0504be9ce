import {
  add,
  constant,
  matMul,
  numbersOf,
  storedStatistics,
  type Tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import { at, count, either, groupBy, range, sumOf } from '@shiftwork/protocol';
import { z } from 'zod';
import { type Adapter, defineAdapter } from '../adapter';
import { compileOn } from '../parts/compile';
import { lambda, propagateLabels } from '../parts/prototype-graph';
import { unitRows } from '../parts/rows';
import { splitRows, stackRows } from '../parts/stacking';
import { likeliestClasses, requireHead, viewerOf } from '../parts/views';

interface Support {
  direction: Float32Array;
  entropy: number;
}

/** A class's supports, with the sum of their directions. */
interface Template {
  supports: Support[];
  sum: Float32Array;
}

/** "Test-Time Classifier Adjustment Module for Model-Agnostic Domain Generalization" */
export const t3a = defineAdapter({
  name: 't3a',
  description: "Replaces the last layer by the mean of each class's surest features so far.",
  options: {
    supports: either((value) => value === 'all', z.literal('all'), count)
      .default(20)
      .describe('How many features each class keeps.'),
    labels: z
      .enum(['model', 'graph'])
      .default('model')
      .describe("What files a feature: the model's prediction, or PROGRAM's prototype graph."),
    lambda,
  },
  create(options, context): Adapter<Template[] | null> {
    const { classifier, device } = context;
    const head = requireHead(classifier);
    const width = at(head.weight.shape, 1);
    const see = viewerOf(context, storedStatistics);
    const onFeatures = (define: (features: Value, other: Value) => Value) =>
      compileOn<[Tensor, Tensor]>(device)(([features, other]) => define(features, other));
    const classify = onFeatures((features, sums) => matMul(features, transpose(unitRows(sums))));
    const byGraph = onFeatures((features, sums) =>
      propagateLabels(features, unitRows(sums), options.lambda),
    );
    const byHead = onFeatures((features, weight) =>
      add(matMul(features, transpose(weight)), constant(head.bias)),
    );
    const describe = compileOn<[Tensor, Tensor]>(device)(([features, logits]) => ({
      directions: unitRows(features),
      entropies: entropy(logits),
    }));

    /** `scores` say under which class each feature goes. */
    async function file(templates: Template[], features: Tensor, logits: Tensor, scores: Tensor) {
      const described = await describe([features, logits]);
      const entropies = numbersOf(described.entropies);
      const labels = likeliestClasses(scores);
      const supports = splitRows(described.directions).map((direction, row) => ({
        direction,
        entropy: at(entropies, row),
      }));
      const rowsByClass = groupBy(range(labels.length), (row) => at(labels, row));
      return templates.map((template, label) => {
        const added = rowsByClass.get(label)?.map((row) => at(supports, row));
        return added ? extend(template, added, options.supports) : template;
      });
    }

    /** The head's own rows are the first features. */
    async function seed(): Promise<Template[]> {
      const empty = { supports: [], sum: new Float32Array(width) };
      const logits = await byHead([head.weight, head.weight]);
      return file(
        range(classifier.classCount).map(() => empty),
        head.weight,
        logits,
        logits,
      );
    }

    return {
      start: () => null,
      async step(state, { inputs }) {
        const before = state ?? (await seed());
        const view = await see(inputs);
        const { features, logits } = view;
        const scores =
          options.labels === 'graph' ? await byGraph([features, sumsOf(before)]) : logits;
        const templates = await file(before, features, logits, scores);
        return { state: templates, view, logits: await classify([features, sumsOf(templates)]) };
      },
    };
  },
});

function sumsOf(templates: Template[]): Tensor {
  const sums = templates.map(({ sum }) => sum);
  return stackRows(sums, [at(sums, 0).length]);
}

/** When none is ever dropped, the sum is all that needs keeping. */
function extend(template: Template, added: Support[], most: number | 'all'): Template {
  const total = (vectors: Float32Array[]) =>
    template.sum.map((_, index) => sumOf(vectors.map((vector) => at(vector, index))));
  if (most === 'all') {
    return { supports: [], sum: total([template.sum, ...added.map(({ direction }) => direction)]) };
  }
  const all = [...template.supports, ...added];
  const supports = all.sort((first, second) => first.entropy - second.entropy).slice(0, most);
  return { supports, sum: total(supports.map(({ direction }) => direction)) };
}
