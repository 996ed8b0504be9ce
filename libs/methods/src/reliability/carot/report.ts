import { chartOutput, type JobContext, tableOutput } from '@shiftwork/kit';
import { scoresOf, type Tally } from '@shiftwork/learning';
import { flattenKeys, groupBy, prefixKeys, type Summary } from '@shiftwork/protocol';
import { fitTemperature } from '../../calibration/temperature';
import { meanSummary } from '../../common/mean-summary';
import { reliabilityPoints } from '../../evaluate/reports';
import type { Tuned } from './form';
import type { CarotKind } from './kind';
import { load, TEST, VALIDATION } from './load';
import { answer, tallyAt } from './scoring';

type Job = JobContext<CarotKind>;

/** How one model did on one set, as it is and after temperature scaling. */
interface Result {
  exam: string;
  plain: Tally;
  scaled?: Tally;
}

export interface Stage {
  /** `before`, `after`, `blend-SHARE` or `teacher` */
  name: string;
  settings: Summary;
  results: Result[];
}

export async function examine(job: Job, name: string, { classifier, clip }: Tuned): Promise<Stage> {
  const exams = Object.keys((await job.once(load)).exams);
  const results: Result[] = [];
  let temperature: number | undefined;
  // The validation set comes first.
  for (const exam of exams) {
    const answers = await answer(job, classifier, exam);
    if (exam === VALIDATION) {
      temperature = await fitTemperature(job, answers.logits, answers.labels);
    }
    const scaled = temperature === undefined ? undefined : tallyAt(answers, temperature);
    results.push({ exam, plain: tallyAt(answers), scaled });
    job.progress(results.length, exams.length, `sets scored (${name})`);
  }
  const settings = {
    ...(temperature && { temperature }),
    ...(clip && { logitScale: clip.logitScale }),
  };
  return { name, settings, results };
}

function measure({ plain, scaled }: Result): Summary {
  const after = scaled && scoresOf(scaled);
  return { ...scoresOf(plain), ...(after && { scaledNll: after.nll, scaledEce: after.ece }) };
}

/** A test set's results go by its name alone, and a lone one's by none. */
function labelOf(exam: string): string {
  return exam === VALIDATION ? exam : exam.slice(`${TEST}/`.length);
}

function summarize({ name, settings, results }: Stage): Summary {
  const bySet = Object.fromEntries(
    results.map((result) => [labelOf(result.exam), prefixKeys(name, measure(result))]),
  );
  const tests = results.filter(({ exam }) => exam !== VALIDATION).map(measure);
  return { ...prefixKeys(name, { ...settings, ...meanSummary(tests) }), ...flattenKeys(bySet) };
}

function curveOf(model: string, counted: Tally) {
  return reliabilityPoints(counted).map((point) => ({ model, ...point }));
}

/** Writes the table and the charts, and gives `SET/STAGE/METRIC`. */
export async function report(job: Job, stages: readonly Stage[]): Promise<Summary> {
  const all = stages.flatMap(({ name, results }) =>
    results.map((result) => ({ ...result, model: name })),
  );
  if (all.length > 0) {
    const rows = all.map((result) => ({
      model: result.model,
      set: result.exam,
      ...measure(result),
    }));
    await job.output('comparison', tableOutput(rows));
  }
  for (const [exam, results] of groupBy(all, (result) => result.exam)) {
    const points = results.flatMap(({ model, plain, scaled }) => [
      ...curveOf(model, plain),
      ...(scaled ? curveOf(`${model}, scaled`, scaled) : []),
    ]);
    const axes = { x: 'confidence', y: 'accuracy', color: 'model', diagonal: true };
    await job.output(
      'reliability',
      chartOutput(points, { title: `Reliability on ${exam}`, mark: 'line', ...axes }),
      labelOf(exam),
    );
  }
  return Object.fromEntries(stages.flatMap((stage) => Object.entries(summarize(stage))));
}
