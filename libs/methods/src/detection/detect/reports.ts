import type { Dataset } from '@shiftwork/data';
import { type JobContext, tableOutput } from '@shiftwork/kit';
import { scoresOf, tally } from '@shiftwork/learning';
import { entry, flattenKeys, mapValues, type Summary } from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import { reportComparison, type ScoresByMethod } from '../comparison';
import { type Findings, type Panel, scoresIn } from '../panel';
import { type Thresholds, verdictRows, verdictSummary } from '../verdicts';
import { reportBatches } from './batch-reports';
import { FAMILIAR, type OodDetectKind } from './kind';
import type { Bench } from './load';
import { runTrials, type Side, sideOf, type Trials } from './trials';

type Job = JobContext<OodDetectKind>;

type BySet = Record<string, Findings>;

/** Writes the tables and charts of the test sets, and gives their summary. */
export async function reportTests(job: Job, bench: Bench, found: BySet, thresholds: Thresholds) {
  const { panel, data } = bench;
  const { batchSize, aupr } = job.params;
  const familiar = entry(found, FAMILIAR);
  const trials = await mapInTurn(bench.unfamiliar, (_, set) =>
    runTrials(panel, { familiar, unfamiliar: entry(found, set) }, batchSize),
  );
  const alone = { set: FAMILIAR, dataset: data, findings: await panel.follow(familiar, batchSize) };
  const sets = [alone, ...judgedIn(trials, bench, found)];
  const summary = await reportVerdicts(job, panel, sets, thresholds);
  if (data.columns.class) {
    summary[`${FAMILIAR}/accuracy`] = scoresOf(tally(familiar.predictions)).accuracy;
  }
  if (!job.inputs.ood) {
    return summary;
  }
  return {
    ...(await reportComparison(job, scoresByMethod(panel, trials), aupr)),
    ...(bench.isStream && (await reportBatches(job, trials))),
    ...summary,
  };
}

interface JudgedSet {
  set: string;
  dataset: Dataset;
  findings: Findings;
}

/** The OOD sets, and the familiar rows beside each as the methods that follow streams saw them. */
function judgedIn(trials: Trials, bench: Bench, found: BySet): JudgedSet[] {
  const { members, followers } = bench.panel;
  return Object.entries(trials).flatMap(([set, byMethod]) => {
    const findingsOf = ({ predictions }: Findings, methods: Panel['members'], side: Side) => ({
      predictions,
      judgements: mapValues(methods, (_, label) => sideOf(entry(byMethod, label), side)),
    });
    const unfamiliar = findingsOf(entry(found, set), members, 'unfamiliar');
    const familiar = findingsOf(entry(found, FAMILIAR), followers, 'familiar');
    const own = { set, dataset: entry(bench.unfamiliar, set), findings: unfamiliar };
    const beside = { set: `${set}/${FAMILIAR}`, dataset: bench.data, findings: familiar };
    return Object.keys(followers).length > 0 ? [own, beside] : [own];
  });
}

async function reportVerdicts(
  job: Job,
  { classifier }: Panel,
  sets: JudgedSet[],
  thresholds: Thresholds,
): Promise<Summary> {
  const rows = sets.flatMap(({ set, dataset, findings }) =>
    verdictRows(classifier, dataset, findings, thresholds).map((row) => ({ set, ...row })),
  );
  await job.output('scores', tableOutput(rows));
  const bySet = sets.map(
    ({ set, findings }) => [set, verdictSummary(findings, thresholds)] as const,
  );
  return flattenKeys(Object.fromEntries(bySet));
}

function scoresByMethod({ members }: Panel, trials: Trials): ScoresByMethod {
  return mapValues(members, (_, label) => {
    const scoresOn = (side: Side) =>
      mapValues(trials, (byMethod) => scoresIn(sideOf(entry(byMethod, label), side)));
    const familiarBeside = scoresOn('familiar');
    const familiar = Object.values(familiarBeside).flat();
    return { familiar, familiarBeside, unfamiliar: scoresOn('unfamiliar') };
  });
}
