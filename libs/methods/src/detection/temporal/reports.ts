import { type Classes, type Dataset, labelsOf } from '@shiftwork/data';
import { type JobContext, jsonOutput, type Row, tableOutput } from '@shiftwork/kit';
import { at, flattenKeys, mapValues, type Summary } from '@shiftwork/protocol';
import { meanSummary } from '../../common/mean-summary';
import { rocChart } from '../comparison';
import type { TemporalKind } from './kind';
import { load, type Period } from './load';
import { periodRows, summarizePeriod } from './measures';
import type { Memory, Scored } from './monitor';
import type { PeriodFindings } from './period';
import { STATE_VERSION } from './state';

const labelOf = ({ number }: PeriodFindings) => `period-${number}`;

function itemRows(scored: Scored, images: Dataset, { threshold }: Memory, classes: Classes): Row[] {
  const nameOf = (label: number) => (classes.named ? classes.names[label] : label);
  const labels = images.columns.class && labelsOf(images);
  return scored.score.map((score, position) => {
    const { row, path } = images.originOf(position);
    return {
      row,
      ...(path !== undefined && { path }),
      ...mapValues(scored.parts, (part) => at(part, position)),
      score,
      passed: score >= threshold,
      predicted: nameOf(at(scored.predicted, position)),
      ...(labels && { label: nameOf(at(labels, position)) }),
    };
  });
}

function itemTable({ methods }: PeriodFindings, period: Period, classes: Classes) {
  const rows = Object.entries(methods).flatMap(([method, findings]) =>
    (['data', 'ood'] as const).flatMap((set) => {
      const [scored, images] = [findings[set], period[set]?.images];
      const own = scored && images ? itemRows(scored, images, findings.memory, classes) : [];
      return own.map((row) => ({ method, set, ...row }));
    }),
  );
  return tableOutput(rows);
}

async function writePeriod(job: JobContext<TemporalKind>, found: PeriodFindings, period: Period) {
  const { classes } = (await job.once(load)).eye.classifier;
  const label = labelOf(found);
  await job.output('scores', itemTable(found, period, classes), label);
  const methods = mapValues(found.methods, ({ memory }) => memory.patterns?.references);
  const references = { version: STATE_VERSION, classes: classes.names, methods };
  await job.output('references', jsonOutput('references.json', references), label);
  if (period.ood) {
    const scores = mapValues(found.methods, ({ data, ood }) => ({
      familiar: data.score,
      unfamiliar: { [label]: ood?.score ?? [] },
    }));
    await job.output('roc', rocChart(scores, label), label);
  }
}

/** Gives `period-N/METHOD/METRIC`, and the mean over the periods as `METHOD/METRIC`. */
export async function report(job: JobContext<TemporalKind>, findings: readonly PeriodFindings[]) {
  const { periods } = await job.once(load);
  const rows: Row[] = [];
  const summaries: Record<string, Summary> = {};
  for (const [index, found] of findings.entries()) {
    await writePeriod(job, found, at(periods, index));
    rows.push(...periodRows(found, at(periods, index)));
    summaries[labelOf(found)] = summarizePeriod(found, at(periods, index));
  }
  await job.output('periods', tableOutput(rows));
  return { ...meanSummary(Object.values(summaries)), ...flattenKeys(summaries) };
}
