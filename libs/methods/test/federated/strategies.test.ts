import { readFileSync } from 'node:fs';
import { Model, numbersOf } from '@shiftwork/engine';
import { decode } from '@shiftwork/job-runtime';
import { poissonSample } from '@shiftwork/ml';
import { Random } from '@shiftwork/random';
import { mapValues, meanOf, pickLike, range, sumOf } from '@shiftwork/util';
import { describe, expect, it } from 'vitest';
import { accountant } from '../../src/federated/train/accountant';
import { effectiveSteps } from '../../src/federated/train/strategies/strategy';
import peers from '../fixtures/reference/federated.json';
import {
  curveOf,
  everyone,
  model,
  near,
  nearWeights,
  refusal,
  run,
  sources,
  tableOf,
  weightsOf,
} from '../reference';

const local = { localEpochs: 2, batchSize: 6, optimizer: { lr: 0.05, momentum: 0.5 } };

const spec = (params, inputs = {}) => ({
  kind: 'federated.train',
  inputs: { model, data: everyone, ...inputs },
  params: { rounds: 3, shuffle: false, scoredClients: 0, ...local, ...params },
});

const start = mapValues(Model.read(readFileSync(model)).weights(), numbersOf);
const WEIGHT_BYTES = 4 * Object.values(start).flat().length;
const NORM_BYTES = 4 * 4 * (3 + 5);

it.each([
  ['fedavgm', { strategy: { name: 'fedavgm', lr: 0.8 } }],
  ['fedyogi', { strategy: 'fedyogi' }],
  ['fedadagrad', { strategy: 'fedadagrad' }],
  ['median', { strategy: 'median' }],
  ['trimmed-mean', { strategy: 'trimmed-mean' }],
  ['krum', { strategy: 'krum' }],
  ['multi-krum', { strategy: { name: 'krum', faulty: 1, select: 3 } }],
  ['scaffold', { strategy: { name: 'scaffold', lr: 0.8 }, optimizer: { lr: 0.05 } }],
  ['fednova', { strategy: 'fednova', batchSize: 4 }],
  ['fedbn', { strategy: 'fedbn' }],
  ['fedbuff', { strategy: { name: 'fedbuff', buffer: 2, speedSpread: 0 } }, { data: sources }],
  ['flip-signs', { faults: { name: 'flip-signs', share: 1, scale: 2 } }],
  ['flip-labels', { faults: { name: 'flip-labels', share: 1 } }],
])("%s ends on its peer's weights", async (name, params, inputs = {}) => {
  const weights = weightsOf(await run(spec(params, inputs)));
  expect(pickLike(weights, peers[name])).toEqual(nearWeights(peers[name]));
});

it.each([false, true])('counts the steps of SGD with momentum (Nesterov: %s)', (nesterov) => {
  let [velocity, moved] = [0, 0];
  for (const step of range(5)) {
    velocity = 0.9 * velocity + 1;
    moved += nesterov ? 1 + 0.9 * velocity : velocity;
    expect(effectiveSteps({ name: 'sgd', momentum: 0.9, nesterov }, step + 1)).toBeCloseTo(moved);
  }
});

describe('what clients keep', () => {
  const crowd = { partition: { name: 'lazy', clients: 100_000, rows: 4 }, cohort: 4, rounds: 5 };

  it("stays within its memory, and SCAFFOLD's control variate stays the mean of it", async () => {
    const result = await run(
      spec({ ...crowd, strategy: { name: 'scaffold', clientMemory: 16_000 } }),
    );
    const { server, clients } = decode(result.checkpoints.at(-1));
    expect(clients.states).toHaveLength(6);
    expect(result.warnings).toEqual([expect.stringContaining('14 clients forgot')]);
    const kept = clients.states.map(([, own]) => numbersOf(own['head.bias']));
    const sums = range(3).map((index) => sumOf(kept.map((own) => own[index])));
    const control = numbersOf(server.moments.control['head.bias']);
    expect(control.map((mean) => 100_000 * mean)).toEqual(near(sums));
  });

  it('is refused where not even one round would fit', async () => {
    const strategy = { name: 'scaffold', clientMemory: 5000 };
    expect(await refusal(spec({ ...crowd, strategy }))).toContain('more than clientMemory');
  });
});

it('lets a median withstand the noise that ruins a mean', async () => {
  const faults = { name: 'noise', share: 0.2, deviation: 100 };
  const largestChange = async (strategy) => {
    const { 'head.weight': moved } = weightsOf(await run(spec({ strategy, faults, rounds: 1 })));
    return Math.max(...moved.map((value, index) => Math.abs(value - start['head.weight'][index])));
  };
  expect(await largestChange('fedavg')).toBeGreaterThan(10);
  for (const robust of ['median', 'trimmed-mean', 'krum']) {
    expect(await largestChange(robust)).toBeLessThan(0.5);
  }
});

describe('results for each client', () => {
  it('score its own norms under FedBN, and count only what is sent', async () => {
    const result = await run(spec({ strategy: 'fedbn', scoredClients: 5 }));
    const clients = tableOf(result, 'clients');
    expect(clients.map(({ nll }) => nll)).toEqual(near(peers.fedbnNll, 3.5));
    const traffic = WEIGHT_BYTES - NORM_BYTES;
    expect(clients[1]).toMatchObject({ client: '1', rows: 8, rounds: 3, bytes: 6 * traffic });
    const accuracies = clients.map(({ accuracy }) => accuracy);
    expect(result.summary).toMatchObject({
      'train/clients/accuracy': meanOf(accuracies.toSorted()),
      'train/clients/worstTenth': Math.min(...accuracies),
      'bytes/up': 15 * traffic,
    });
    const cells = tableOf(result, 'partition').filter(({ client }) => client === '1');
    expect([cells.length, sumOf(cells.map(({ rows }) => rows))]).toEqual([3, 8]);
  });

  it('come from held-out rows where there are any', async () => {
    const params = { scoredClients: 5, rounds: 1, dropout: 0.5, faults: { share: 0.4 } };
    const result = await run(spec({ ...params, holdout: 0.25 }));
    const clients = tableOf(result, 'clients');
    expect(clients.map(({ rows, heldOut }) => [rows, heldOut])).toEqual([
      [9, 3],
      [6, 2],
      [7, 3],
      [9, 3],
      [7, 3],
    ]);
    expect(clients.filter(({ faulty }) => faulty)).toHaveLength(2);
    const correct = sumOf(clients.map(({ accuracy, heldOut }) => accuracy * heldOut));
    expect(result.summary['validation/accuracy']).toBeCloseTo(correct / 14);
    expect(result.summary['bytes/down']).toBe(5 * WEIGHT_BYTES);
    expect(result.summary['bytes/up']).toBe(curveOf(result, 'clients')[0] * WEIGHT_BYTES);

    const named = await run(spec({ scoredClients: 5, rounds: 1 }, { validation: sources }));
    expect(tableOf(named, 'clients').map(({ heldOut }) => heldOut)).toEqual([12, 8, 10, 0, 0]);
    expect(named.summary).toHaveProperty(['validation/clients/worstTenth']);
  });
});

describe('privacy', () => {
  const epsilonAt = (q) => peers.epsilons.find((one) => one.q === q).epsilon;

  it.each(peers.epsilons)('has the epsilon of Opacus at q = $q', ({ q, noise, delta, ...one }) => {
    expect(accountant(q, noise, delta)(one.rounds) / one.epsilon).toBeCloseTo(1, 6);
  });

  it("clips as Flower does, and leaves no trace of the clients' rows in the model", async () => {
    const result = await run(spec({ privacy: { clip: 0.05, noise: 0.01 } }));
    const weights = weightsOf(result);
    const nearly = mapValues(peers.clipped, (values) => near(values, 2.8));
    expect(weights).toEqual(nearly);
    expect(start).not.toEqual(nearly);
    expect(weights['norm1.running_mean']).toEqual(start['norm1.running_mean']);
    expect(Model.read(result.outputs.model).graph.metadata['shiftwork.trainedOn']).toBe('{}');
  });

  it('accounts for the chance with which a client really takes part', async () => {
    const params = { privacy: { clip: 1, noise: 1.1 }, cohort: 2, optimizer: { lr: 0 } };
    const epsilonOf = async (more) =>
      (await run(spec({ ...params, ...more }))).summary['privacy/epsilon'];
    expect(await epsilonOf({})).toBeCloseTo(epsilonAt(0.4), 5);
    expect(await epsilonOf({ dropout: 0.5 })).toBeCloseTo(epsilonAt(0.2), 5);
  });

  it('adds noise of the stated size in every round, empty ones too', async () => {
    const params = {
      cohort: 1,
      rounds: 9,
      optimizer: { lr: 0 },
      architecture: { name: 'mlp', hidden: 512 },
    };
    const after = (noise) =>
      run(spec({ ...params, privacy: { clip: 0.01, noise } }, { model: undefined }));
    const [loud, quiet] = [await after(3), await after(1)];
    expect(curveOf(loud, 'clients')).toContain(0);
    const [first, second] = [loud, quiet].map((one) => Object.values(weightsOf(one)).flat());
    const variance = meanOf(first.map((value, index) => (value - second[index]) ** 2));
    expect(Math.sqrt(variance) / (Math.sqrt(9) * (3 - 1) * 0.01)).toBeCloseTo(1, 1.3);
  });

  it('draws each client on its own', () => {
    const draws = range(4000).map((round) => poissonSample(Random.keyed(round), 0, 10, 0.3));
    for (const client of [0, 4, 9]) {
      expect(meanOf(draws.map((drawn) => Number(drawn.includes(client))))).toBeCloseTo(0.3, 1.3);
    }
    const variance = meanOf(draws.map(({ length }) => (length - 3) ** 2));
    expect(variance).toBeCloseTo(10 * 0.3 * 0.7, 0.5);
    expect(poissonSample(Random.keyed(0), 0, 3, 1)).toEqual([0, 1, 2]);
  });
});

const privacy = { clip: 1, noise: 1 };

it.each([
  [{ privacy, strategy: 'median' }, 'params.strategy: needs more of the clients'],
  [{ privacy, holdout: 0.2, keepBest: 'nll' }, "params.keepBest: would judge by the clients' rows"],
  [{ privacy: { clip: 1 } }, 'params.privacy.noise'],
  [{ strategy: 'scaffold', optimizer: 'adam' }, 'params.optimizer: must be sgd'],
  [{ strategy: { name: 'trimmed-mean', trim: 0.5 } }, 'params.strategy.trim'],
  [{ strategy: 'fedbn', freeze: ['norm1', 'norm2'] }, 'needs batch-norm layers'],
  [{ strategy: 'median', partition: { name: 'lazy', clients: 2000 } }, 'Lower params.cohort'],
  [{ holdout: 0.2, partition: 'lazy' }, 'params.holdout'],
])('refuses %j', async (params, cause) => {
  expect(await refusal(spec(params))).toContain(cause);
});
