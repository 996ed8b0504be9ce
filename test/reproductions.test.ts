import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { orchestrationKinds } from '@shiftwork/controllers';
import { implementations } from '@shiftwork/methods';
import { Catalog, mapAllSources, resolveSpec, validate } from '@shiftwork/spec';
import { mapValues } from '@shiftwork/util';
import { describe, expect, it } from 'vitest';
import { definitionSchema } from '../apps/cli/src/reproductions/definition';
import { concludeDemo } from '../apps/cli/src/reproductions/demo-conclusion';
import { readFigures } from '../apps/cli/src/reproductions/figures';
import * as jobs from '../apps/cli/src/reproductions/job';
import { readReproductions } from '../apps/cli/src/reproductions/library';
import * as report from '../apps/cli/src/reproductions/report';
import { compare, verdictOf } from '../apps/cli/src/reproductions/verdict';
import { reproductionsPage } from '../scripts/reproductions-page';
import { ROOT } from './support/processes';

const catalog = new Catalog([...implementations.map(({ kind }) => kind), ...orchestrationKinds]);
const papers = await readReproductions(join(ROOT, 'reproductions'));

describe.each(papers)('$id', (paper) => {
  it.each(['default', 'full'] as const)('has a valid %s job', (size) => {
    const pipeline = jobs.pipelineOf(paper, size);
    const sources = mapValues(jobs.inputsOf(paper, pipeline), () => 'artifact:any');
    const sweep = jobs.sweepOf(paper.id, pipeline, paper[size].seeds, sources);
    const uploaded = mapAllSources(sweep, (source) => source.replace(/^(artifact:any).*/, '$1'));
    expect(() => resolveSpec(uploaded, catalog)).not.toThrow();
  });

  it('needs only public files by default', () => {
    const inputs = Object.entries(jobs.inputsOf(paper, jobs.pipelineOf(paper, 'default')));
    const own = inputs.filter(([, { from = '' }]) => !/^(builtin|hf|https):/.test(from));
    // Cora's public split is published only as pickles.
    expect(own.map(([name]) => name)).toEqual(paper.id === 'tribe' ? ['cora'] : []);
  });

  it('has a recorded run of its default job, and a cause unless the claim showed', () => {
    expect(paper.recorded).toMatchObject({
      design: jobs.designOf(paper, 'default', jobs.pipelineOf(paper, 'default')),
      seeds: paper.default.seeds,
    });
    const verdict = verdictOf(compare(paper.checks, paper.recorded.figures));
    expect(verdict === 'shown' || paper.cause !== undefined).toBe(true);
  });
});

it('has a current page, which "npm run reproductions" writes', () => {
  expect(readFileSync(join(ROOT, 'docs/reproductions.md'), 'utf8')).toBe(reproductionsPage(papers));
});

describe('a small definition', () => {
  const setUp = { steps: {}, differences: [] };
  const written = {
    name: 'New',
    paper: { title: 'A New Method' },
    family: 'Calibration',
    claim: 'It is better.',
    table: {
      source: 'Table 1',
      measure: 'Percent',
      key: ['a/{row}/{column}', 'b/{row}/{column}'],
      columns: {
        accuracy: { label: 'Accuracy' },
        nll: { label: 'NLL', scale: 1, offset: 2, digits: 2 },
      },
      rows: {
        old: {
          label: 'Old',
          published: [70.25, null],
          keys: { accuracy: '*/old/accuracy', nll: null },
        },
        new: { label: 'New', published: [80, 0.4], keys: { nll: 'loss' } },
      },
    },
    checks: [{ row: 'new', columns: 'accuracy', above: 'old' }],
    default: setUp,
    full: setUp,
  };
  const paper = validate(definitionSchema, written);

  it('gives the table that was worked out by hand', () => {
    const summaries = [0.8, 0.82, 0.84].map((accuracy, seed) => ({
      'a/old/accuracy': 0.5,
      'b/old/accuracy': 0.7,
      'b/old/accuracy/low': 0,
      'a/new/accuracy': accuracy,
      'b/new/accuracy': accuracy - 0.1,
      loss: 1 + seed / 4,
    }));
    const run = { figures: readFigures(paper, 'default', summaries), seeds: [0, 1, 2] };
    expect(report.tableOf(paper, run).rows).toEqual([
      ['Old', '60.0 ± 0.0 [70.25]', ''],
      ['New', '77.0 ± 2.0 [80]', '3.25 ± 0.25 [0.4]'],
    ]);
    expect(report.describeComparisons(paper, run)).toEqual([
      'Shown: New (Accuracy) above Old (+17.0).',
    ]);
    expect(() => readFigures(paper, 'default', [{}])).toThrow('"*/old/accuracy"');
  });

  // With three seeds, t must pass 2.920. Leads of 1, 2, 3 give 3.46, and of 0.6, 1.6, 2.6 give 2.77.
  it.each([
    [{ above: ['old'] }, [11, 22, 33], 'shown'],
    [{ above: ['old'], by: 0.4 }, [11, 22, 33], 'within the spread'],
    [{ above: ['old'], by: 4 }, [11, 22, 33], 'not shown'],
    [{ above: ['old'], by: -4 }, [9, 18, 27], 'shown'],
    [{ above: ['old'] }, [10, 20, 30], 'not shown'],
    [{ below: ['old'] }, [11, 22, 33], 'not shown'],
    [{ below: ['old'] }, [9, 18, 27], 'shown'],
    [{ below: ['old'], in: 'other' }, [11, 22, 33], 'shown'],
    [{ above: ['old'] }, [10.1], 'shown'],
    [{ above: ['old', 'best'] }, [11, 22, 33], 'not shown'],
  ])('judges %j of %j as %s', (check, ours, verdict) => {
    const figures = {
      new: { score: ours },
      old: { score: [10, 20, 30], other: [20, 30, 40] },
      best: { score: [20, 30, 40] },
    };
    const checks = [{ row: 'new', columns: ['score'], by: 0, ...check }];
    expect(verdictOf(compare(checks, figures))).toBe(verdict);
  });

  it('is refused where a check names no row', () => {
    const checks = [{ row: 'new', columns: 'accuracy', above: 'odl' }];
    expect(() => validate(definitionSchema, { ...written, checks })).toThrow('"odl" is unknown');
  });
});

it.each([
  [[0.7, 0.71, 0.72], '71.00%', '21.00 points more', 'It beats the best baseline, em (60.00%).'],
  [[0.5, 0.6, 0.73], '61.00%', '11.00 points more', 'cannot tell it from the best baseline, em'],
  [[0.4, 0.41, 0.42], '41.00%', '9.00 points less', 'The best baseline, em (60.00%), beats it.'],
])("says what the demo shows when ATP's clients have %j", (accuracies, ...parts) => {
  const columns = [
    'client',
    'corruption',
    'rows',
    'source',
    'tent',
    'em',
    'atp-batch',
    'atp-online',
  ];
  const rows = accuracies.map((own, client) => [client, 'fog', 200, 0.5, 0.3, 0.6, 0.9, own]);
  parts.forEach((part) => expect(concludeDemo({ columns, rows })).toContain(part));
});
