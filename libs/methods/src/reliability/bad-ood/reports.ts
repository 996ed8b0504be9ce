import type { Dataset } from '@shiftwork/data';
import { type GridRow, type JobContext, tableOutput } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import {
  at,
  flattenKeys,
  groupBy,
  meanOf,
  prefixKeys,
  range,
  type Summary,
} from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import { reportComparison } from '../../detection/comparison';
import { comparisonGrid, GRID_COLUMNS } from '../../diffusion/grids';
import { answersOf, scoreAnswers } from '../scores';
import { scorerOf } from './detector';
import { type Verdict, VERDICTS } from './filters';
import type { BadOodKind } from './kind';
import { load } from './load';

type Job = JobContext<BadOodKind>;

export interface Candidate {
  /** In the pool. */
  position: number;
  group: string;
  score: number;
  probability?: number;
  verdict: Verdict;
}

export async function reportPool(
  job: Job,
  pool: Dataset,
  candidates: Candidate[],
): Promise<Summary> {
  const rows = candidates.map(({ position, group, ...judged }) => {
    const { row, path } = pool.originOf(position);
    return { group, row, ...(path !== undefined && { path }), ...judged };
  });
  await job.output('scores', tableOutput(rows));
  await job.output('examples', await exampleGrid(pool, candidates));
  const groups = [...groupBy(candidates, ({ group }) => group)];
  const byGroup = Object.fromEntries(groups.map(([name, own]) => [name, describe(own)]));
  return prefixKeys('pool', { ...describe(candidates), ...flattenKeys(byGroup) });
}

function describe(candidates: Candidate[]): Summary {
  const probabilities = candidates.flatMap(({ probability }) => probability ?? []);
  return {
    size: candidates.length,
    kept: meanOf(candidates.map(({ verdict }) => Number(verdict === 'kept'))),
    score: meanOf(candidates.map(({ score }) => score)),
    ...(probabilities.length > 0 && { probability: meanOf(probabilities) }),
  };
}

/** A line for each verdict, with candidates at even ranks from its highest score to its lowest. */
async function exampleGrid(pool: Dataset, candidates: Candidate[]) {
  const falling = candidates.toSorted((first, second) => second.score - first.score);
  const lines: GridRow[] = [];
  for (const label of VERDICTS) {
    const own = falling.filter(({ verdict }) => verdict === label);
    const count = Math.min(GRID_COLUMNS, own.length);
    const shown = range(count).map((index) => at(own, Math.floor((index * own.length) / count)));
    const images = await pool.read(shown.map(({ position }) => position));
    const captions = shown.map(({ score, probability }) => (probability ?? score).toFixed(2));
    lines.push({ label, images, captions });
  }
  return comparisonGrid(lines, pool.shape);
}

/** Each model's accuracy and calibration, and how well its energy score detects each OOD set. */
export async function compareModels(
  job: Job,
  models: Record<string, Classifier>,
): Promise<Summary> {
  const { test, ood } = await job.once(load);
  if (!test) {
    return {};
  }
  const classified = await mapInTurn(models, async (classifier) =>
    scoreAnswers(await answersOf(classifier, job.device, test)),
  );
  if (!job.inputs.ood) {
    return flattenKeys(classified);
  }
  const scores = await mapInTurn(models, async (classifier) => {
    const score = scorerOf(classifier, job.device);
    return { familiar: await score(test), unfamiliar: await mapInTurn(ood, score) };
  });
  return { ...flattenKeys(classified), ...(await reportComparison(job, scores)) };
}
