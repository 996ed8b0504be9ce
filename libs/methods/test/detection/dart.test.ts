import { numbersOf, tensor } from '@shiftwork/engine';
import { meanOf } from '@shiftwork/protocol';
import { describe, expect, it } from 'vitest';
import { Prototypes } from '../../src/detection/detectors/dart/prototypes';
import { otsuThreshold, upperFence } from '../../src/detection/detectors/dart/splits';
import { detectors } from '../../src/detection/detectors/detectors';
import { near, refusal, run, tableOf } from '../reference';
import {
  columnOf,
  detection,
  device,
  expectClose,
  expected,
  identity,
  inputs,
  linear,
  matrix,
  rowsOf,
} from './support';

const prototypes = new Prototypes(device, 0.7);
const centresAt = (...rows) => tensor(rows.flat(), [2, 2], 'float64');

describe("DART's steps", () => {
  it.each([
    ['as given', (point) => point],
    ['turned, scaled and shifted', ([x, y]) => [5 - 3 * y, 3 * x - 2]],
  ])('score by relative distance, %s', async (_, move) => {
    const points = rowsOf(matrix('0 0; 1 0; 2 5; 4 0').map(move));
    const [familiar, unfamiliar] = matrix('0 0; 4 0').map(move);
    const score = (...centres) => prototypes.score(points, centresAt(...centres));
    expect(await score(familiar, unfamiliar)).toEqual(near([1, 0.75, 0.5, 0], 9));
    expect(await score(unfamiliar, familiar)).toEqual(near([0, 0.25, 0.5, 1], 9));
    expect(await score(familiar, familiar)).toEqual([0.5, 0.5, 0.5, 0.5]);
  });

  it("split by Otsu's threshold", () => {
    expect(otsuThreshold([0.8, 0.1, 0.3, 0.9, 0.2])).toBeCloseTo(0.55, 9);
    expect(otsuThreshold([0.1, 0.1, 0.1])).toBeUndefined();
  });

  it("move each centre towards its side, less what lies beyond Tukey's fence", async () => {
    expect(upperFence([1, 2, 3, 4, 100])).toBe(7);
    const vectors = rowsOf([1, 2, 3, 4, 100, -20].map((x) => [x, 0]));
    const moved = await prototypes.update(vectors, centresAt([0, 0], [-10, 0]), [1, 1, 1, 1, 1, 0]);
    expect(numbersOf(moved)).toEqual(near([0.3 * 2.5, 0, -13, 0], 9));
  });

  it('swap centres that MSP finds the wrong way round', async () => {
    const [vectors, trusted] = [rowsOf(identity(2)), [true, false]];
    const swapped = await prototypes.flipped(vectors, centresAt([0, 1], [1, 0]), trusted);
    expect(numbersOf(swapped)).toEqual([1, 0, 0, 1]);
    expect(await prototypes.flipped(vectors, swapped, trusted)).toBeUndefined();
  });
});

describe('DART', () => {
  /** Each row of a batch is its MSP, and then its one vector. */
  function follow(options, batches) {
    const chosen = detectors.schema.parse({ name: 'dart', taps: 'logits', ...options });
    const dart = detectors.create(chosen, { classifier: linear(identity(2)), device, warn() {} });
    const judgementOf = ([score, ...vector]) => ({ score, vectors: [Float32Array.from(vector)] });
    return dart.follow(batches.map((rows) => ({ judgements: rows.map(judgementOf) })));
  }
  const scoresIn = (batches) => batches.flatMap(({ judgements }) => columnOf(judgements, 'score'));
  const start = matrix('0.9 4 0; 0.5 0 4');

  it('keeps its centres with alpha 1, and follows the order of a batch', async () => {
    const later = matrix('0.6 3 1; 0.7 1 3; 0.8 2 2');
    const followed = await follow({ alpha: 1, flipEvery: 0 }, [start, later, later.toReversed()]);
    expect(scoresIn(followed)).toEqual(near([1, 0, 0.75, 0.25, 0.5, 0.5, 0.25, 0.75]));
  });

  it('gives MSP until a batch can be split, and mends a wrong start at a flip test', async () => {
    const [flat, misleading] = ['0.7 4 0; 0.7 0 4', '0.5 4 0; 0.9 0 4'].map(matrix);
    const followed = await follow({ flipEvery: 4 }, [flat, misleading, start, start]);
    expect(scoresIn(followed)).toEqual(near([0.7, 0.7, 0, 1, 0, 1, 1, 0]));
    expect(followed.map(({ measures }) => measures.flips)).toEqual([0, 0, 0, 1]);
  });

  it("gives NumPy's scores on a mixed stream, beside MSP and energy", async () => {
    const methods = ['dart', { name: 'dart', as: 'oracle', oracle: true }];
    const result = await run(detection(methods, { batchSize: 8, stream: { order: 'file' } }));
    const rowsIn = (wanted) => tableOf(result, 'scores').filter(({ set }) => set === wanted);
    const mixed = [...rowsIn('ood/familiar'), ...rowsIn('ood')];
    expectClose(columnOf(mixed, 'dart/score'), expected.dart);

    const aurocOf = (from, to) => {
      const [familiar, unfamiliar] = [0, 24].map((at) => expected.dart.slice(at + from, at + to));
      return meanOf(familiar.flatMap((own) => unfamiliar.map((other) => +(own > other))));
    };
    const aurocs = [0, 8, 16].map((from) => aurocOf(from, from + 8));
    const batchesOf = (label) =>
      tableOf(result, 'batches').filter(({ method }) => method === label);
    expect(columnOf(batchesOf('dart'), 'auroc')).toEqual(near(aurocs, 9));
    expect(columnOf(batchesOf('oracle'), 'alignment')).toEqual(near([1, 1, 1], 9));
    expect(result.summary).toMatchObject({
      'dart/auroc': expect.closeTo(aurocOf(0, 24), 9),
      'dart/batchAuroc': expect.closeTo(meanOf(aurocs), 9),
      'energy/auroc': expect.closeTo(expected.energyMetrics.auroc, 6),
      'msp/batchFpr95': expect.any(Number),
    });
    expect(result.summary['familiar/dart/passRate']).toBeLessThan(1);
    expect(result.warnings).toContainEqual(expect.stringContaining('is no alarm'));
    expect(Object.keys(result.outputs)).not.toContain('oracle/detector');
  });
});

describe('a stream', () => {
  const drift = { name: 'drift', transitions: 2, rows: 8, probeRows: 8 };

  it.each(['continual', drift])('changes the data and an OOD set together: %j', async (order) => {
    const stream = { order, corruptions: ['contrast', 'gaussian_noise'], severity: 2 };
    const rows = tableOf(await run(detection('msp', { batchSize: 8, stream })), 'scores');
    const domainsIn = (wanted) => rows.flatMap(({ set, domain }) => (set === wanted ? domain : []));
    expect(domainsIn('ood')).toEqual(domainsIn('familiar'));
    expect(new Set(domainsIn('ood')).size).toBe(2);
  });

  it.each(['label-shift', 'markov', { name: 'recurring', classes: 'sorted' }])(
    'that goes by class is refused beside an OOD set: %j',
    async (order) => {
      const spec = detection('msp', { stream: { order } });
      expect(await refusal(spec)).toContain('params.stream.order: goes by class');
    },
  );

  it('spreads a small OOD set evenly, and averages over the batches that are mixed', async () => {
    const ood = { from: inputs.ood, range: [0, 3] };
    const result = await run(detection('msp', { batchSize: 4, stream: {} }, { ood }));
    const batches = tableOf(result, 'batches');
    expect(columnOf(batches, 'oodRows')).toEqual([1, 0, 1, 0, 1, 0]);
    expect(result.summary['msp/batchAuroc']).toBe(meanOf([0, 2, 4].map((at) => batches[at].auroc)));
  });
});
