// Trains a detector of noisy images, tests it on weaker noise, and moves its threshold with 100 rows.
// docs/methods/calibration.md has the figures. Name a folder with Fashion-MNIST's IDX files.
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { writeNpz } from '@shiftwork/datasets';
import { Device, Model, type Tensor, tensor, type Value } from '@shiftwork/engine';
import { runInProcess } from '@shiftwork/job-runtime';
import { Random, standardNormals } from '@shiftwork/random';
import type { Summary } from '@shiftwork/spec';
import { at, entry, meanOf, range } from '@shiftwork/util';
import { marginsOf } from '../../libs/methods/src/calibration/margins';
import { calibrate } from '../../libs/methods/src/calibration/run';
import { train } from '../../libs/methods/src/supervised/train';
import { printRow } from '../setting';

const PIXELS = 28 * 28;
const IDX_HEADER = 16;
const TRAINED_SIGMA = 0.2;
const WEAKER_SIGMAS = [0.15, 0.12, 0.1, 0.08, 0.06, 0.04, 0.02];
const [POOL_ROWS, TEST_ROWS, DRAWN_ROWS, DRAWS] = [1000, 2000, 100, 10];
const BASELINES = ['label-free', 'cross-entropy', 'halving', 'mean'];

const [source] = process.argv.slice(2);
if (source === undefined) {
  throw new Error("Name a folder with Fashion-MNIST's IDX files.");
}
const read = (part: string) =>
  gunzipSync(readFileSync(join(source, `${part}-images-idx3-ubyte.gz`)));
const folder = mkdtempSync(join(tmpdir(), 'detector-calibration-'));

/** Every second row is fake. */
const labelOf = (row: number) => row % 2;

/** A file's first images, the fake ones with Gaussian noise. */
function imagesOf(file: Buffer, rows: number, sigma: number): Float32Array {
  return standardNormals(Random.keyed(file.length), rows * PIXELS).map((draw, index) => {
    const noise = labelOf(Math.floor(index / PIXELS)) * sigma * draw;
    return Math.min(Math.max(at(file, IDX_HEADER + index) / 255 + noise, 0), 1);
  });
}

function save(name: string, content: Uint8Array | string): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

async function trainDetector(rows: number): Promise<Model> {
  const images = { shape: [rows, 28, 28], data: imagesOf(read('train'), rows, TRAINED_SIGMA) };
  const labels = { shape: [rows], data: Int32Array.from(range(rows), labelOf) };
  const inputs = { data: save('train.npz', writeNpz({ images, labels })) };
  const { outputs } = await runInProcess(train, { inputs, params: { epochs: 2 } }, { folder });
  return Model.read(entry(outputs, 'model'));
}

const detector = await trainDetector(10_000);
const device = new Device();
const program = device.program((images: Value) => at(detector.forward([images]), 0));
const forward = (images: Tensor) => device.scope(() => device.read(program.run(images)));
const unseen = read('t10k');

async function logitsAt(sigma: number, rows: number): Promise<number[]> {
  const images = imagesOf(unseen, rows, sigma);
  const logits: number[] = [];
  for (let start = 0; start < rows; start += 100) {
    const batch = images.slice(start * PIXELS, (start + 100) * PIXELS);
    logits.push(...marginsOf(await forward(tensor(batch, [100, 1, 28, 28]))));
  }
  return logits;
}

/** The strongest noise at which the detector misses most fakes. */
async function chooseSigma(): Promise<number> {
  for (const sigma of WEAKER_SIGMAS) {
    const fakes = (await logitsAt(sigma, 200)).filter((_, row) => labelOf(row) === 1);
    if (meanOf(fakes.map((logit) => Number(logit > 0))) < 0.5) {
      return sigma;
    }
  }
  throw new Error('The detector finds most fakes at every sigma.');
}

const sigma = await chooseSigma();
const logits = await logitsAt(sigma, POOL_ROWS + TEST_ROWS);

function tableOf(name: string, rows: number[]): string {
  const lines = rows.map((row) => `${at(logits, row)},${labelOf(row)}`);
  return save(name, ['logit,label', ...lines].join('\n'));
}

const test = tableOf('test.csv', range(logits.length).slice(POOL_ROWS));

async function fitOnDraw(seed: number, fakes: number): Promise<Summary> {
  const rows = [DRAWN_ROWS - fakes, fakes].flatMap((count, label) => {
    const pool = range(POOL_ROWS).filter((row) => labelOf(row) === label);
    return Random.keyed(seed, label).sample(pool, count);
  });
  const inputs = { data: tableOf('draw.csv', rows), test };
  const params = { method: 'supervised', baselines: BASELINES };
  return (await runInProcess(calibrate, { inputs, params }, { folder })).summary;
}

const stages = ['before', 'after', ...BASELINES, 'ceiling'].map((stage) => `${stage}/accuracy`);
const keys = ['before/auroc', 'before/fakeRecall', 'alpha', ...stages];
printRow('Sigma', 'Fakes drawn', ...keys);
for (const fakes of [50, 10]) {
  const summaries: Summary[] = [];
  for (const seed of range(DRAWS)) {
    summaries.push(await fitOnDraw(seed, fakes));
  }
  const means = keys.map((key) => meanOf(summaries.map((summary) => entry(summary, key))));
  printRow(sigma, fakes, ...means.map((mean) => mean.toFixed(3)));
}
rmSync(folder, { recursive: true });
