import { type OutputDraft, type Row, tableOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { labelOf, type Summary } from '@shiftwork/spec';
import { at, entry, joinPath, mapValues, meanOf, prefixKeys } from '@shiftwork/util';
import { sampleStandardDeviation } from 'simple-statistics';
import type { NodeSet, Problem } from './graph';
import type { Job } from './kind';

/** What a method says of some nodes, in their order. */
export type NodeResults = Record<'scores' | 'predicted', number[]>;

export interface MethodResult {
  /** Of every node of the ID graph. */
  graph: NodeResults;
  ood: Record<string, NodeResults>;
  candidates: Record<string, NodeResults>;
}

export interface NetworkResult {
  repeat: number;
  /** By label. */
  methods: Record<string, MethodResult>;
  /** Unless the user gave the network. */
  training?: { curve: Summary[]; epoch: number; model: OutputDraft };
}

const WITH_DEVIATION = /\/(auroc|fpr95|accuracy)$/;

/** The models, the nodes' scores and their thresholds are those of the first repeat. */
export async function report(
  job: Job,
  problem: Problem,
  results: NetworkResult[],
): Promise<Summary> {
  const summary: Summary = {};
  const rows: Row[] = [];
  const scores: Record<string, ml.MethodScores> = {};
  for (const label of job.params.methods.map(labelOf)) {
    const repeats = results.filter(({ methods }) => Object.hasOwn(methods, label));
    const { methods, training } = at(repeats, 0);
    const first = entry(methods, label);
    // It accepts 95% of the validation nodes.
    const threshold = ml.thresholdKeeping(pickNodes(first.graph.scores, problem.parts.validation));
    await job.output('scores', tableOutput(nodeRows(problem, first, threshold)), label);
    if (training) {
      await job.output('model', training.model, label);
    }
    const measured = repeats.map((own) => measure(problem, label, entry(own.methods, label)));
    for (const [repeat, metrics] of measured.entries()) {
      const epoch = at(repeats, repeat).training?.epoch;
      rows.push({ method: label, repeat, epoch, ...withoutLabel(metrics, label) });
    }
    const own = prefixKeys(label, { threshold, ...(training && { epoch: training.epoch }) });
    Object.assign(summary, overRepeats(measured), own);
    scores[label] = testScores(problem, first);
  }
  await job.output('repeats', tableOutput(rows));
  if (hasOod(problem)) {
    await ml.reportComparison(job, scores);
  }
  return summary;
}

export function pickNodes(values: readonly number[], nodes: readonly number[]): number[] {
  return nodes.map((node) => at(values, node));
}

function hasOod({ ood }: Problem): boolean {
  return Object.keys(ood).length > 0;
}

function testScores({ parts }: Problem, { graph, ood }: MethodResult): ml.MethodScores {
  return {
    id: pickNodes(graph.scores, parts.test),
    ood: mapValues(ood, ({ scores }) => scores),
  };
}

/** One method's accuracy and detection metrics in one repeat, as far as the data gives them. */
function measure(problem: Problem, label: string, result: MethodResult): Summary {
  const { parts, labels } = problem;
  const labelled = parts.test.filter((node) => at(labels, node) >= 0);
  const correct = labelled.map((node) => Number(result.graph.predicted[node] === labels[node]));
  return {
    ...(hasOod(problem) && ml.comparisonSummary({ [label]: testScores(problem, result) })),
    ...(correct.length > 0 && prefixKeys(label, { accuracy: meanOf(correct) })),
  };
}

/** The means over the OOD sets, under the metrics' bare names. */
function withoutLabel(metrics: Summary, label: string): Summary {
  const own = Object.entries(metrics).filter(([key]) => key.startsWith(`${label}/`));
  return Object.fromEntries(own.map(([key, value]) => [key.slice(label.length + 1), value]));
}

/** The means, and the sample standard deviations of the figures that papers quote. */
function overRepeats(repeats: Summary[]): Summary {
  const summary: Summary = {};
  for (const key of Object.keys(at(repeats, 0))) {
    const values = repeats.map((repeat) => entry(repeat, key));
    summary[key] = meanOf(values);
    if (values.length > 1 && WITH_DEVIATION.test(key)) {
      summary[`${key}/deviation`] = sampleStandardDeviation(values);
    }
  }
  return summary;
}

/** The ID graph's nodes, and then those of every other set. */
function nodeRows(problem: Problem, result: MethodResult, threshold: number): Row[] {
  const rowsOf = (set: string, { graph, nodes }: NodeSet, { scores, predicted }: NodeResults) =>
    nodes.map((node, index) => ({
      set,
      node: at(graph.ids, node),
      predicted: ml.classCell(problem.classes, at(predicted, index)) ?? at(predicted, index),
      score: at(scores, index),
      passed: at(scores, index) >= threshold,
    }));
  const others = (['ood', 'candidates'] as const).flatMap((field) =>
    Object.entries(problem[field]).flatMap(([name, set]) =>
      rowsOf(joinPath(field, name), set, entry(result[field], name)),
    ),
  );
  const whole = { graph: problem.graph, nodes: problem.graph.nodes };
  return [...rowsOf('graph', whole, result.graph), ...others];
}
