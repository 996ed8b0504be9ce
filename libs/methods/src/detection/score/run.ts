import { defineTask, implement, tableOutput } from '@shiftwork/kit';
import { entry, flattenKeys, mapValues } from '@shiftwork/protocol';
import { inTurn } from '../../common/in-turn';
import { type Chunk, mapBatches } from '../../common/map-batches';
import { type Findings, joinFindings } from '../panel';
import { verdictRows, verdictSummary } from '../verdicts';
import { oodScoreKind } from './kind';
import { loadScoring } from './load';

const scoreChunk = defineTask({
  name: 'score-chunk',
  setup: loadScoring,
  run({ files, panel, data }, { batches }: Chunk) {
    const states = mapValues(files, ({ state }) => state);
    return inTurn(batches, (rows) => panel.examine(data, rows, states));
  },
});

export const oodScore = implement(oodScoreKind, {
  tasks: [scoreChunk],
  async run(job) {
    const { files, panel, data } = await job.once(loadScoring);
    const { batchSize } = job.params;
    const batches = await mapBatches(job, {
      task: scoreChunk,
      sets: { data },
      batchSize,
      shared: null,
      done: await job.restore<Findings[][]>(),
      save: (done) => job.checkpoint(done),
    });
    const findings = await panel.follow(joinFindings(entry(batches, 'data')), batchSize);
    const thresholds = mapValues(files, ({ threshold }) => threshold);
    const rows = verdictRows(panel.classifier, data, findings, thresholds);
    await job.output('scores', tableOutput(rows));
    return {
      ...verdictSummary(findings, thresholds),
      ...flattenKeys(mapValues(files, ({ threshold }) => ({ threshold }))),
    };
  },
});
