import { defineTask, imagesOutput, implement, type JobContext, tableOutput } from '@shiftwork/kit';
import { batchRows } from '@shiftwork/learning';
import {
  at,
  entry,
  labelOf,
  mapValues,
  prefixKeys,
  range,
  type Summary,
  sumOf,
} from '@shiftwork/protocol';
import { describeThreat } from '../threat/resolution';
import { type Bench, examine, type Findings, type Verdicts } from './bench';
import { type AdversarialEvaluateKind, adversarialEvaluateKind } from './kind';
import { describeCosts, loadBenches } from './load';
import {
  accuraciesOf,
  joinVerdicts,
  meanAccuracies,
  scoreOf,
  scoreRows,
  type Scores,
  withWorstCases,
} from './scores';
import { warningsOf } from './warnings';

type Job = JobContext<AdversarialEvaluateKind>;

interface Chunk {
  name: string;
  rows: number[];
}

const examineChunk = defineTask({
  name: 'examine-chunk',
  setup: loadBenches,
  run: (benches, { name, rows }: Chunk) => examine(entry(benches, name), rows),
});

async function examineAll(job: Job, chunks: Chunk[]): Promise<Findings[]> {
  const findings = (await job.restore<Findings[]>()) ?? [];
  const countRows = (some: Chunk[]) => sumOf(some.map(({ rows }) => rows.length));
  const total = countRows(chunks);
  const showProgress = () =>
    job.progress(countRows(chunks.slice(0, findings.length)), total, 'images');
  showProgress();
  for await (const found of job.map(examineChunk, chunks.slice(findings.length), null)) {
    findings.push(found);
    showProgress();
    await job.checkpoint(findings);
  }
  return findings;
}

function verdictRows({ dataset }: Bench, verdicts: Verdicts) {
  return range(dataset.length).map((position) => ({
    row: dataset.originOf(position).row,
    ...mapValues(verdicts, (passed) => passed[position]),
  }));
}

async function report(job: Job, name: string, bench: Bench, findings: Findings[]) {
  const verdicts = withWorstCases(joinVerdicts(findings.map((found) => found.verdicts)));
  const flatRows = sumOf(findings.map((found) => found.flatRows));
  warningsOf(bench, verdicts, flatRows).forEach(job.warn);

  const scores = mapValues(verdicts, scoreOf);
  await job.output('comparison', tableOutput(scoreRows(scores, job.params, bench.dataset)), name);
  await job.output('verdicts', tableOutput(verdictRows(bench, verdicts)), name);
  await job.output('examples', imagesOutput(at(findings, 0).pictures, bench.dataset.shape), name);
  return scores;
}

/** The worst cases are the figures to quote, so they come with their intervals. */
function intervalsOf(job: Job, scores: Scores): Summary {
  const paths = ['worst', ...job.params.defences.map((chosen) => `${labelOf(chosen)}/worst`)];
  const intervals = paths.flatMap((path) => {
    const { low, high } = entry(scores, path);
    return Object.entries(prefixKeys(path, { low, high }));
  });
  return Object.fromEntries(intervals);
}

async function run(job: Job): Promise<Summary> {
  const benches = Object.entries(await job.once(loadBenches));
  benches.flatMap(([, bench]) => describeCosts(bench)).forEach((line) => job.log(line));
  const chunks = benches.flatMap(([name, { dataset }]) =>
    batchRows(dataset, job.params.batchSize).map((rows) => ({ name, rows })),
  );
  const findings = await examineAll(job, chunks);

  const summary: Summary = {};
  const allScores: Scores[] = [];
  for (const [name, bench] of benches) {
    const own = findings.filter((_, index) => at(chunks, index).name === name);
    const scores = await report(job, name, bench, own);
    const threat = describeThreat(job.params, bench.dataset);
    const results = { ...accuraciesOf(scores), ...intervalsOf(job, scores), ...threat };
    Object.assign(summary, prefixKeys(name, results));
    allScores.push(scores);
  }
  return { ...summary, ...meanAccuracies(allScores) };
}

export const adversarialEvaluate = implement(adversarialEvaluateKind, {
  tasks: [examineChunk],
  run,
});
