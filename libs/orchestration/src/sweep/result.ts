import {
  at,
  type ChildState,
  type ControllerContext,
  type ControllerResult,
  type JobError,
  prefixKeys,
  suggest,
  type Summary,
} from '@shiftwork/protocol';
import { estimate } from '@shiftwork/search';
import type { SweepSpec } from './params';
import type { Study } from './study';
import { meanSummary, tabulateTrials } from './tables';
import { fillTemplate } from './template';

/** The best trial so far. */
export function summarize({ best }: Study): Summary {
  if (!best) {
    return {};
  }
  const { mean, interval } = estimate(best.values);
  return prefixKeys('best', {
    ...meanSummary(best),
    objective: mean,
    ...(interval && { 'objective/low': interval[0], 'objective/high': interval[1] }),
    trial: best.number,
  });
}

export function concludeStudy(study: Study, context: ControllerContext): ControllerResult {
  const { best, spec, space, seeds } = study;
  const documents: ControllerResult['documents'] = {
    trials: { type: 'table', content: tabulateTrials(study, context) },
  };
  if (best) {
    const content = fillTemplate(spec, context.catalog, space.pointAt(best.position), seeds[0]);
    documents['best/spec'] = { type: 'json', content };
  }
  return {
    summary: summarize(study),
    // The first seed's, since the luckiest seed's would promise more than the point can give.
    outputs: best ? prefixKeys('best', at(best.created, 0).outputs) : {},
    documents,
    warnings: warningsOf(study),
    error: errorOf(study),
  };
}

/** A misspelt objective is told at the first result, and not when all trials have run. */
export function warnOfObjective({ params }: SweepSpec, { status, summary }: ChildState): string[] {
  const metric = params.objective?.metric;
  if (metric === undefined || status !== 'succeeded' || Object.hasOwn(summary, metric)) {
    return [];
  }
  return [`A trial ended without a finite "${metric}". ${suggest(metric, Object.keys(summary))}`];
}

function warningsOf(study: Study): string[] {
  const { trials, spec } = study;
  const failed = trials.filter(({ status }) => status === 'failed');
  const [first] = failed;
  const isShort = trials.length < spec.params.trials && !study.hasReachedTarget();
  const passedOn = study.best?.created.flatMap(({ warnings }) => warnings) ?? [];
  return [
    ...(first
      ? [
          `${failed.length} of ${trials.length} trials failed. Trial ${first.number}: ${first.reason}`,
        ]
      : []),
    ...(isShort ? [`The space was used up after ${trials.length} trials.`] : []),
    ...passedOn.map((warning) => `best: ${warning}`),
  ];
}

function errorOf({ trials }: Study): JobError | undefined {
  if (trials.some(({ status }) => status === 'succeeded')) {
    return undefined;
  }
  const culprit = trials.find(({ status }) => status === 'failed') ?? trials[0];
  const cause = culprit && ` Trial ${culprit.number} ended as ${culprit.status}: ${culprit.reason}`;
  return { code: 'child', message: `No trial succeeded.${cause ?? ''}` };
}
