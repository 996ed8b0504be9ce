import { meanOf } from '@shiftwork/protocol';
import { describe, expect, it } from 'vitest';
import {
  curveOf,
  everyone,
  expected,
  expectSameFromEveryCheckpoint,
  fixture,
  model,
  nearWeights,
  refusal,
  run,
  sources,
  targets,
  weightsOf,
} from './reference';

const spec = (params, inputs = {}) => ({
  kind: 'federated.train',
  inputs: { model, data: sources, ...inputs },
  params: { rounds: 2, ...params },
});

it.each([{ name: 'fedavg' }, { name: 'fedprox', mu: 2 }, { name: 'fedadam' }])(
  "$name ends on PyTorch's weights and statistics",
  async (strategy) => {
    const local = { localEpochs: 2, batchSize: 6, optimizer: { lr: 0.05, momentum: 0.5 } };
    const result = await run(spec({ strategy, shuffle: false, ...local }));
    expect(weightsOf(result)).toEqual(nearWeights(expected.federated[strategy.name]));
  },
);

describe('cohorts and drop-outs', () => {
  const crowd = { name: 'lazy', clients: 1e9, rows: 4 };

  it('draws each cohort from a billion clients, of which the given share drops out', async () => {
    const result = await run(spec({ partition: crowd, cohort: 20, dropout: 0.75, rounds: 20 }));
    const reporters = curveOf(result, 'clients');
    expect(Math.abs(meanOf(reporters) - 5)).toBeLessThan(1.3);
    expect(new Set(reporters).size).toBeGreaterThan(2);
  });

  it('takes all clients where the cohort is larger', async () => {
    expect(curveOf(await run(spec({ cohort: 60 })), 'clients')).toEqual([3, 3]);
  });

  it('refuses to train a billion clients in one round', async () => {
    expect(await refusal(spec({ partition: crowd }))).toContain('params.cohort');
  });

  it('warns, and leaves the model as it was, if no client ever reports', async () => {
    const result = await run(spec({ dropout: 0.999 }, { validation: targets }));
    expect(result.summary['validation/nll']).toBeCloseTo(expected.targets.source.nll[0], 4);
    expect(result.warnings).toEqual([expect.stringContaining('dropped out')]);
  });
});

it('validates at the given interval, and after the last round', async () => {
  const { metrics } = await run(spec({ rounds: 5, validateEvery: 2 }, { validation: targets }));
  const points = metrics.filter(({ key }) => key === 'validation/accuracy');
  expect(points.map(({ step }) => step)).toEqual([2, 4, 5]);
});

describe('checkpoints', () => {
  const params = { strategy: 'fedadam', cohort: 2, dropout: 0.3, augment: 'flip', rounds: 3 };

  it('give the same bytes from any round', async () => {
    await expectSameFromEveryCheckpoint(spec(params), 4);
  });

  it('let a finished job be extended to what a longer one gives', async () => {
    const short = await run(spec({ ...params, rounds: 1 }));
    const extended = await run(spec(params), short.checkpoints.at(-1));
    expect(extended.outputs).toEqual((await run(spec(params))).outputs);
  });
});

it.each([
  [{ shift: 'label', partition: 'iid' }, {}, 'params.partition: cannot be combined'],
  [{ shift: 'label', partition: { clients: 5 } }, {}, 'params.partition: cannot be combined'],
  [{ shift: 'label' }, { data: everyone }, 'has 52 rows, too few for 300 clients'],
  [{ cohort: 'half' }, {}, 'params.cohort: "half" is unknown'],
  [{ dropout: 1 }, {}, 'params.dropout: must be less than 1'],
  [{}, { data: fixture('unlabelled.npz') }, 'gives no class for its rows'],
  [{ optimizer: { lr: 1e39 }, rounds: 1 }, {}, 'Lower the learning rate'],
])('refuses %j', async (params, inputs, cause) => {
  expect(await refusal(spec(params, inputs))).toContain(cause);
});
