import type { Row } from '@shiftwork/kit';
import { thresholdKeeping } from '@shiftwork/learning';
import {
  at,
  entry,
  joinPath,
  mapValues,
  meanOf,
  prefixKeys,
  range,
  type Summary,
  sumOf,
} from '@shiftwork/protocol';
import { comparisonSummary, type MethodScores } from '../detection/comparison';
import { type Judgement, pickNodes, type Verdicts } from './judge';
import type { NodeSet, Problem } from './problem/problem';

export function methodScoresOf({ parts }: Problem, { graph, ood }: Judgement): MethodScores {
  return {
    familiar: pickNodes(graph.scores, parts.test),
    unfamiliar: mapValues(ood, ({ scores }) => scores),
  };
}

export function isMeasured({ ood }: Problem): boolean {
  return Object.keys(ood).length > 0;
}

/** One method's accuracy and detection metrics in one repeat, as far as the data gives them. */
export function measure(problem: Problem, label: string, judgement: Judgement): Summary {
  const { parts, labels } = problem;
  const labelled = parts.test.filter((node) => at(labels, node) >= 0);
  const hits = labelled.map((node) => Number(judgement.graph.predicted[node] === labels[node]));
  return {
    ...(isMeasured(problem) && comparisonSummary({ [label]: methodScoresOf(problem, judgement) })),
    ...(hits.length > 0 && prefixKeys(label, { accuracy: meanOf(hits) })),
  };
}

const WITH_DEVIATION = /\/(auroc|fpr95|accuracy)$/;

/** The means, and the sample standard deviations of the figures that papers quote. */
export function overRepeats(repeats: Summary[]): Summary {
  const summary: Summary = {};
  for (const key of Object.keys(at(repeats, 0))) {
    const values = repeats.map((repeat) => entry(repeat, key));
    const mean = meanOf(values);
    summary[key] = mean;
    if (values.length > 1 && WITH_DEVIATION.test(key)) {
      const squares = sumOf(values.map((value) => (value - mean) ** 2));
      summary[`${key}/deviation`] = Math.sqrt(squares / (values.length - 1));
    }
  }
  return summary;
}

/** Accepts 95% of the validation nodes. */
export function thresholdOf({ parts }: Problem, { graph }: Judgement): number {
  return thresholdKeeping(pickNodes(graph.scores, parts.validation));
}

/** The familiar graph's nodes, and then those of every other set. */
export function nodeRows(problem: Problem, judgement: Judgement): Row[] {
  const { names, named } = problem.classes;
  const threshold = thresholdOf(problem, judgement);
  const rowsOf = (set: string, { scene, nodes }: NodeSet, { scores, predicted }: Verdicts) =>
    nodes.map((node, index) => ({
      set,
      node: at(scene.ids, node),
      predicted: (named ? names[at(predicted, index)] : undefined) ?? at(predicted, index),
      score: at(scores, index),
      passed: at(scores, index) >= threshold,
    }));
  const others = (['ood', 'candidates'] as const).flatMap((field) =>
    Object.entries(problem[field]).flatMap(([name, set]) =>
      rowsOf(joinPath(field, name), set, entry(judgement[field], name)),
    ),
  );
  const whole = { scene: problem.scene, nodes: range(problem.labels.length) };
  return [...rowsOf('graph', whole, judgement.graph), ...others];
}
