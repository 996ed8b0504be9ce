import { type Dataset, labelsOf } from '@shiftwork/data';
import { div, floatsOf, slice, stack, type Tensor, transpose, type Value } from '@shiftwork/engine';
import { type JobContext, tableOutput } from '@shiftwork/kit';
import { type Prediction, toPredictions } from '@shiftwork/learning';
import { at, mapValues, meanOf, prefixKeys, range, type Summary } from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import { predictionRows } from '../../common/outputs';
import { reportComparison, type ScoresByMethod } from '../../detection/comparison';
import { mapRows, withValues } from '../rows';
import { type Answers, scoreAnswers } from '../scores';
import type { Ensemble } from './ensemble';
import type { SddeKind } from './kind';
import { compareMaps } from './map-report';
import { meanLogits, RULES } from './rules';

type Job = JobContext<SddeKind>;

export async function scoreEnsemble(
  job: Job,
  ensemble: Ensemble,
  temperature: number,
  { test, ood }: { test: Dataset; ood: Record<string, Dataset> },
): Promise<Summary> {
  const logitsOf = logitReader(job, ensemble);
  const familiar = await logitsOf(test);
  const scores = await applyRules(job, familiar, await mapInTurn(ood, logitsOf));
  const answers = await poolAnswers(job, familiar, temperature, (all) => all);

  const predictions = toPredictions(answers.logits, answers.labels);
  const rows = predictionRows(predictions, test, at(ensemble.members, 0)).map((row, index) => ({
    ...row,
    ...mapValues(scores, (ofRule) => at(ofRule.familiar, index)),
  }));
  await job.output('predictions', tableOutput(rows));
  return {
    ...scoreAnswers(answers),
    ...prefixKeys('members', await scoreMembers(job, familiar, temperature)),
    ...prefixKeys('members', await compareMaps(job, ensemble, test)),
    ...(job.inputs.ood && (await reportComparison(job, scores))),
  };
}

/** Runs the members once on a data set. Its rows become their logits, as [members, classes]. */
function logitReader({ device }: Job, ensemble: Ensemble) {
  const forward = device.compile<Tensor, Value>((inputs) =>
    transpose(stack(ensemble.memberLogits(inputs)), [1, 0, 2]),
  );
  return async (dataset: Dataset) => withValues(dataset, await mapRows(dataset, forward));
}

function applyRules(
  { device }: Job,
  familiar: Dataset,
  unfamiliar: Record<string, Dataset>,
): Promise<ScoresByMethod> {
  return mapInTurn(RULES, async (rule) => {
    const compiled = device.compile<Tensor, Value>(rule);
    const score = async (logits: Dataset) => floatsOf(await mapRows(logits, compiled));
    return { familiar: await score(familiar), unfamiliar: await mapInTurn(unfamiliar, score) };
  });
}

async function poolAnswers(
  { device }: Job,
  logits: Dataset,
  temperature: number,
  choose: (all: Value) => Value,
): Promise<Answers> {
  const pool = device.compile<Tensor, Value>((all) => div(meanLogits(choose(all)), temperature));
  return { logits: await mapRows(logits, pool), labels: labelsOf(logits) };
}

/** The means of the members' own scores, and how often two of them predict different classes. */
async function scoreMembers(job: Job, logits: Dataset, temperature: number): Promise<Summary> {
  const members: Answers[] = [];
  for (const index of range(at(logits.shape, 0))) {
    const alone = (all: Value) => slice(all, 1, index, index + 1);
    members.push(await poolAnswers(job, logits, temperature, alone));
  }
  const scores = members.map(scoreAnswers);
  const predictions = members.map((answers) => toPredictions(answers.logits));
  const pairs = predictions.flatMap((first, index) =>
    predictions.slice(index + 1).map((second) => disagreement(first, second)),
  );
  return {
    accuracy: meanOf(scores.map(({ accuracy }) => accuracy)),
    nll: meanOf(scores.map(({ nll }) => nll)),
    ...(pairs.length > 0 && { disagreement: meanOf(pairs) }),
  };
}

function disagreement(first: Prediction[], second: Prediction[]): number {
  return meanOf(first.map(({ predicted }, row) => Number(predicted !== at(second, row).predicted)));
}
