import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { Device, numbersOf, tensor } from '@shiftwork/engine';
import { runInProcess } from '@shiftwork/job-runtime';
import { Random } from '@shiftwork/random';
import { meanOf, range } from '@shiftwork/util';
import fc from 'fast-check';
import { beforeAll, describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../../../test/support/folders';
import { HAS_GPU, TEST_GPU } from '../../../../test/support/gpu';
import { CodebookSampler } from '../../src/diffusion/algorithms/ddcm';
import { readIndexFile, writeIndexFile } from '../../src/diffusion/codebook/index-file';
import { diffusionCodebook } from '../../src/diffusion/codebook/run';
import { fileWith, near, refusal, run, tableOf } from '../reference';
import {
  arrayOf,
  codebookSpec,
  device,
  fitMixture,
  fixture,
  gaussianDenoiser,
  imageFile,
  images,
  linear,
  linearClassifier,
  saved,
} from './support';

const data = { from: images, range: [36, 44] };
const quick = { steps: 20, codebookSize: 16, batchSize: 3 };

/** Class 1 for an image whose left half is brighter than its right. */
const model = linearClassifier(
  [1, 4, 4],
  range(16).flatMap((pixel) => [0, pixel % 4 < 2 ? 1 : -1]),
);

let denoiser;
beforeAll(async () => {
  denoiser = await fitMixture({ conditional: true });
});

describe.each([1, 2])('a codebook of version %d', (version) => {
  /** Gives the codebook of each time. */
  const codebooksOf = (codebookSize, width) => {
    const sampler = { device, denoiser: { schedule: linear, shape: [width] } };
    const codebooks = new CodebookSampler(sampler, { steps: 2, codebookSize });
    const draws = { normals: version, codebook: Random.keyed(codebookSize) };
    return (time) => codebooks.codebookAt(time, draws);
  };

  it.each([
    [2, 0.564],
    [16, 1.766],
    [64, 2.344],
    [256, 2.827],
  ])('of %d vectors has the expected best score', async (size, score) => {
    const codebookAt = codebooksOf(size, 100);
    const identity = range(100 * 100).map((index) => Number(index % 101 === 0));
    const scores = [];
    for (const time of range(40)) {
      const matches = await codebookAt(time).search(tensor(identity, [100, 100]));
      scores.push(...matches.map((match) => match.score));
    }
    expect(meanOf(scores)).toBeCloseTo(score, 1);
  });

  it('finds its own vectors across pages, whatever their scale', async () => {
    // A page holds 2,049 of these, so the last vector is alone on the third.
    const codebook = codebooksOf(4099, 2047)(7);
    const wanted = [4098, 0, 2048];
    const vectors = await device.read(codebook.vectors(wanted));
    vectors.data.forEach((value, index) => (vectors.data[index] = value / 1000));
    expect((await codebook.search(vectors)).map(({ index }) => index)).toEqual(wanted);
  });

  it('gives a tie to the lowest index', async () => {
    expect(await codebooksOf(9, 2)(1).search(tensor([0, 0], [1, 2]))).toMatchObject([{ index: 0 }]);
  });

  it('has other vectors at each time', async () => {
    const vectors = [1, 2].map((time) => codebooksOf(9, 2)(time).vectors([0]));
    const [first, second] = (await device.read(vectors)).map(numbersOf);
    expect(first).not.toEqual(second);
  });
});

describe('purifying Gaussian data with its exact denoiser', () => {
  // Black and white lie 8 deviations out, so that nothing is clipped.
  const exact = { ...gaussianDenoiser(1, 8, 8), pixelRange: [-4, 4] };
  const random = Random.keyed('references');
  const references = range(200 * 64).map(() => random.normal(0.5, 0.5 / 8));
  const inputs = { denoiser: exact, data: imageFile([200, 1, 8, 8], references) };

  it.each([
    [1, 'ddcm', 0.5],
    [4, 'ddcm', 0.12],
    [16, 'ddcm', 0.043],
    [64, 'ddcm', 0.021],
    [256, 'ddcm', 0.014],
    [256, { name: 'eddcm', blur: false }, 0.078],
  ])('with %d vectors and %j leaves the simulated error', async (codebookSize, method, error) => {
    const params = { mode: 'purify', method, codebookSize, batchSize: 200 };
    const result = await run(codebookSpec(inputs, params));
    const squares = arrayOf(result).map((pixel, index) => (pixel - references[index]) ** 2);
    expect(Math.abs((64 * meanOf(squares)) / error - 1)).toBeLessThan(0.2);
    const psnrs = range(200).map(
      (row) => -10 * Math.log10(meanOf(squares.slice(64 * row).slice(0, 64))),
    );
    expect(result.summary.psnr).toBeCloseTo(meanOf(psnrs), 3);
    expect(result.summary).toMatchObject({ bits: 99 * Math.log2(codebookSize), passes: 20_000 });
    expect(result.logs).toContain('This job takes 20,000 denoiser passes.');
  });
});

describe('purifying', () => {
  const purify = (params, given = data) =>
    run(codebookSpec({ denoiser, data: given }, { mode: 'purify', ...quick, ...params }));

  it('ignores its input with one vector', async () => {
    const other = { from: images, range: [0, 8] };
    const first = await purify({ codebookSize: 1 });
    expect(arrayOf(await purify({ codebookSize: 1 }, other))).toEqual(arrayOf(first));
  });

  it('by EDDCM without blur or a random phase is DDCM', async () => {
    const plain = await purify({});
    const method = { name: 'eddcm', switchTime: 0, blur: false };
    expect((await purify({ method })).outputs).toEqual(plain.outputs);
    expect(arrayOf(await purify({ method: { ...method, blur: true } }))).not.toEqual(
      arrayOf(plain),
    );
  });

  it('stays closer to the input with the codebook plugged into DiffPure', async () => {
    const psnrBy = async (name) =>
      (await purify({ steps: 100, codebookSize: 64, method: { name } })).summary.psnr;
    const plugged = await psnrBy('diffpure-ddcm');
    expect(plugged).toBeGreaterThan((await psnrBy('diffpure')) + 3);
    expect(plugged).toBeGreaterThan(await psnrBy('diffpure-eddcm'));
  });

  it.each(['ddcm', 'diffpure'])('by %s draws the same noise in any batches', async (method) => {
    const whole = arrayOf(await purify({ method, batchSize: 8 }));
    expect(arrayOf(await purify({ method }))).toEqual(near(whole));
  });

  it('scores a classifier before and after, and needs no denoiser to blur', async () => {
    // Only its sharp edge puts the first image in class 1.
    const lines = [
      [0.2, 1, 0, 1],
      [1, 1, 0, 0],
    ];
    const given = imageFile(
      [2, 1, 4, 4],
      lines.flatMap((line) => range(4).flatMap(() => line)),
      [1, 1],
    );
    const method = { name: 'blur', enlarge: 1 };
    const result = await run(codebookSpec({ data: given, model }, { mode: 'purify', method }));
    expect(result.summary).toMatchObject({
      'before/accuracy': 1,
      'after/accuracy': 0.5,
      passes: 0,
    });
    expect(tableOf(result, 'results').map(({ predicted }) => predicted)).toEqual([0, 1]);
    expect(arrayOf(result, 'labels')).toEqual([1, 1]);
  });
});

describe('an index file', () => {
  const header = { normals: 2, denoiser: '', shape: [1, 4, 4], seed: 0, batchSize: 1 };

  it('holds any indices in the fewest whole bits', () => {
    const sizes = [fc.integer({ min: 1, max: 2 ** 20 }), fc.nat(9), fc.nat(5)];
    const property = fc.property(...sizes, (codebookSize, extraSteps, extraImages) => {
      const [steps, count] = [2 + extraSteps, 1 + extraImages];
      const random = Random.keyed(codebookSize);
      const indices = range(count).map(() =>
        range(steps - 1).map(() => random.integer(codebookSize)),
      );
      const bytes = writeIndexFile({ ...header, codebookSize, steps, count }, indices);
      const bits = count * (steps - 1) * (codebookSize - 1).toString(2).replace(/^0/, '').length;
      expect(bytes.length - 12 - bytes.readUInt32LE(4)).toBe(Math.ceil(bits / 8));
      expect(range(count).map(readIndexFile(bytes).indicesOf)).toEqual(indices);
    });
    fc.assert(property, { seed: 0 });
  });

  it('is refused when cut short, changed, or of a later version', () => {
    const bytes = writeIndexFile({ ...header, codebookSize: 8, steps: 4, count: 1 }, [[1, 2, 7]]);
    expect([...bytes.subarray(-6, -4)]).toEqual([0b11_010_001, 0b1]);
    for (const position of range(bytes.length)) {
      const changed = Buffer.from(bytes.with(position, bytes[position] ^ 1));
      expect(() => readIndexFile(changed)).toThrow(/damaged|not an index file/);
      expect(() => readIndexFile(bytes.subarray(0, position))).toThrow(/damaged|not an index/);
    }
    const later = Buffer.from(
      bytes.toString('latin1').replace('"version":1', '"version":2'),
      'latin1',
    );
    later.writeUInt32LE(crc32(later.subarray(0, -4)), later.length - 4);
    expect(() => readIndexFile(later)).toThrow('Upgrade this worker');
  });

  it.each([
    ['compress', { data }, {}],
    ['purify', { data }, { method: 'eddcm', codebookSize: 5 }],
    ['sample', {}, { count: 7 }],
  ])(
    'from the mode %s rebuilds the images exactly, under any seed',
    async (mode, inputs, params) => {
      const made = await run(
        codebookSpec({ denoiser, ...inputs }, { mode, ...quick, ...params }, 5),
      );
      const indices = saved(made, 'indices');
      const rebuilt = await run(
        codebookSpec({ denoiser, indices, ...inputs }, { mode: 'decompress' }),
      );
      expect(rebuilt.outputs.images).toEqual(made.outputs.images);
      expect(made.summary).toMatchObject(rebuilt.summary);
    },
  );

  it('of version 1 still gives its images', async () => {
    const inputs = {
      denoiser: { from: fixture('unet.onnx'), classes: 3 },
      indices: fixture('v1.swcb'),
    };
    const rebuilt = await run(codebookSpec(inputs, { mode: 'decompress' }));
    expect(
      arrayOf(rebuilt)
        .map((pixel) => pixel.toFixed(2))
        .join(' '),
    ).toMatchInlineSnapshot(
      `"0.31 0.00 0.00 0.00 0.00 0.43 1.00 0.00 0.83 0.19 0.80 1.00 0.00 0.50 0.00 1.00 0.82 1.00 1.00 0.00 0.72 0.77 1.00 0.00 0.64 0.16 0.28 0.29 1.00 0.97 1.00 1.00"`,
    );
  });

  it('of a job that was paused with the first generator is finished with that one', async () => {
    const inputs = {
      denoiser: { from: fixture('unet.onnx'), classes: 3, anyClass: 0 },
      data: { from: images, range: [0, 4] },
    };
    const spec = codebookSpec(inputs, {
      mode: 'compress',
      steps: 5,
      codebookSize: 8,
      batchSize: 2,
    });
    const contentOf = (bytes) => {
      const { header, indicesOf } = readIndexFile(bytes);
      return { header, indices: range(4).map(indicesOf) };
    };
    const resumed = await run(spec, readFileSync(fixture('v1-half.checkpoint')));
    expect(contentOf(resumed.outputs.indices)).toEqual(
      contentOf(readFileSync(fixture('v1-whole.swcb'))),
    );
    expect(contentOf((await run(spec)).outputs.indices).header.normals).toBe(2);
  });

  it('is refused with another description of the denoiser, or other data', async () => {
    const made = await run(codebookSpec({ denoiser, data }, { mode: 'compress', ...quick }));
    const indices = saved(made, 'indices');
    const decompress = (inputs) =>
      refusal(codebookSpec({ indices, ...inputs }, { mode: 'decompress' }));
    expect(await decompress({ denoiser: { from: denoiser, clip: false } })).toMatch(
      'another denoiser',
    );
    expect(await decompress({ denoiser, data: images })).toMatch(
      'has 60 images, but inputs.indices 8',
    );
  });
});

it('samples each class in turn, or the one that is asked for', async () => {
  const sample = (params) =>
    run(
      codebookSpec(
        { denoiser },
        { mode: 'sample', count: 200, steps: 20, batchSize: 200, ...params },
      ),
    );
  expect(arrayOf(await sample({ count: 3 }), 'labels')).toEqual([0, 1, 0]);
  expect(meanOf(arrayOf(await sample({ class: 0 })))).toBeCloseTo(0.45, 1.5);
  expect(meanOf(arrayOf(await sample({ class: 1 })))).toBeCloseTo(0.55, 1.5);
});

describe('attacking', () => {
  const attackSpec = (params, inputs = {}) =>
    codebookSpec({ denoiser, model, ...inputs }, { mode: 'attack', ...quick, ...params });

  it('succeeds more often the earlier the gradient takes over', async () => {
    const rateAt = async (switchTime) => {
      const spec = attackSpec({ switchTime, tries: 1, batchSize: 60 }, { data: images });
      return (await run(spec)).summary.successRate;
    };
    expect(await rateAt(0)).toBeLessThan(0.7);
    expect(await rateAt(400)).toBeGreaterThan(0.95);
  });

  it('tries again only what failed, and keeps indices that rebuild every image', async () => {
    const result = await run(attackSpec({ switchTime: 0, count: 40 }));
    const rows = tableOf(result, 'results');
    const tries = rows.map((row) => row.tries);
    expect(new Set(tries)).toEqual(new Set([1, 2, 3]));
    expect(rows.filter((row) => !row.success).every((row) => row.tries === 3)).toBe(true);
    expect(rows.map((row) => row.target)).toEqual(rows.map((row) => String(1 - row.label)));
    expect(result.logs).toContain('This job takes up to 2,400 denoiser passes.');
    expect(result.summary.passes).toBe(20 * tries.reduce((sum, each) => sum + each));

    const scored = await run({
      kind: 'evaluate',
      inputs: { model, data: saved(result, 'images') },
    });
    expect(scored.summary.accuracy).toBeCloseTo(1 - result.summary.successRate, 6);
    const indices = saved(result, 'indices');
    const rebuilt = await run(codebookSpec({ denoiser, indices }, { mode: 'decompress' }));
    expect(arrayOf(rebuilt)).toEqual(near(arrayOf(result)));
  });

  it('refuses targets that make no sense', async () => {
    expect(await refusal(attackSpec({ target: 1 }, { data }))).toMatch('which is the target');
    expect(await refusal(attackSpec({ target: 'cat' }))).toMatch('there is no class "cat"');
    const unconditional = { denoiser: gaussianDenoiser(1, 4, 4) };
    expect(await refusal(attackSpec({}, unconditional))).toMatch('params.target is required');
    const other = { denoiser: { from: fixture('unet.onnx'), classes: 3 } };
    expect(await refusal(attackSpec({}, other))).toMatch('do not have the same classes');
  });
});

describe('what is refused', () => {
  const unet = { from: fixture('unet.onnx'), classes: 3 };
  const config = (fields) => fileWith(JSON.stringify({ beta_schedule: 'linear', ...fields }));
  const plain = gaussianDenoiser(1, 4, 4);
  const sample = { mode: 'sample' };

  it.each([
    [{ denoiser: plain }, { mode: 'smaple' }, 'Did you mean "sample"'],
    [{ denoiser: plain }, { mode: 'compress' }, 'inputs.data: is required in the mode "compress"'],
    [{ denoiser: plain, data }, sample, 'inputs.data: is not read in the mode "sample"'],
    [{ denoiser: plain }, { ...sample, tries: 2 }, 'params.tries: unknown key'],
    [{ denoiser: plain }, { ...sample, steps: 1001 }, 'the schedule has 1000 time steps'],
    [{ denoiser: plain }, { ...sample, class: 1 }, 'takes no class'],
    [{ denoiser: plain }, { ...sample, count: 1e9 }, 'holds at most 16777216 images'],
    [{ denoiser: { ...plain, timesteps: 2000 } }, sample, 'does not know a time or class'],
    [{ denoiser: { ...plain, time: 'fraction' } }, sample, 'not a fraction'],
    [{ denoiser: gaussianDenoiser(4, 4, 4) }, sample, 'not of latents'],
    [{ denoiser: model }, sample, 'A denoiser takes float32 images, then the time'],
    [{ denoiser: unet.from }, sample, 'Give their number as "classes"'],
    [{ denoiser: unet, data }, { mode: 'purify' }, 'must be drawn without theirs'],
    [{ denoiser: unet, scheduler: images }, sample, 'not JSON with a "beta_schedule"'],
    [{ denoiser: unet, scheduler: config({ thresholding: true }) }, sample, 'is not supported'],
    [{ denoiser: unet, scheduler: config({ beta_schedule: 'sigmoid' }) }, sample, 'is unknown'],
    [{ denoiser: plain, indices: images }, { mode: 'decompress' }, 'is not an index file'],
    [{ denoiser: plain, data }, { mode: 'purify', method: 'oap' }, 'needs inputs.purifier'],
  ])('case %#', async (inputs, params, message) => {
    expect(await refusal(codebookSpec(inputs, params))).toMatch(message);
  });

  it('a schedule for a denoiser that carries its own', async () => {
    const inputs = { denoiser: { from: denoiser, betas: 'cosine' } };
    expect(await refusal(codebookSpec(inputs, sample))).toMatch('describes itself. Remove "betas"');
  });
});

it.skipIf(!HAS_GPU)("refuses times beyond a denoiser's table on a GPU too", async () => {
  const inputs = { denoiser: { ...gaussianDenoiser(1, 4, 4), timesteps: 2000 } };
  const spec = codebookSpec(inputs, { mode: 'sample', count: 1, ...quick });
  const gpu = new Device({ threads: 1, gpu: TEST_GPU });
  await expect(
    runInProcess(diffusionCodebook, spec, { folder: temporaryFolder(), device: gpu }),
  ).rejects.toThrow('does not know a time or class');
});
