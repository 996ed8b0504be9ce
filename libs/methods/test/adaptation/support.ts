import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rowsOf } from '@shiftwork/data';
import { Device, Model, numbersOf, tensor, withAnyBatch } from '@shiftwork/engine';
import { decode, encode } from '@shiftwork/kit';
import { batchRows, readInputs, toClassifier } from '@shiftwork/learning';
import { mapValues, validate } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { load } from '../../../data/test/support';
import { adapters } from '../../src/adaptation/adapters';
import { model } from '../reference';

export const stream = join(import.meta.dirname, '../fixtures/adaptation/stream.npz');
export const device = new Device();
export const data = await load(stream);
const freed = await withAnyBatch(Model.read(readFileSync(model)), device);
export const classifier = toClassifier(freed, data.shape);
export const allInputs = await readInputs(data, rowsOf(data));

export const sgd = (lr) => ({ optimizer: { name: 'sgd', lr, momentum: 0.9 } });

export const create = (written) =>
  adapters.create(validate(adapters.schema, written), { classifier, device, reference: data });

/** A method's steps over the 52 rows. Its state travels between them as it would to a checkpoint. */
export async function stepsOf(written, batchSize = 8, steering = {}) {
  const adapter = create(written);
  const steps = [];
  for (const [index, rows] of batchRows(data, batchSize).entries()) {
    const state = decode(encode(index === 0 ? adapter.start() : steps.at(-1).state));
    const batch = { inputs: await readInputs(data, rows), random: Random.keyed(index) };
    steps.push(await adapter.step(state, { ...batch, ...steering }));
  }
  return steps;
}

export const logitsOf = async (...given) =>
  (await stepsOf(...given)).flatMap(({ logits }) => numbersOf(logits));

export const matrix = (rows) => tensor(rows.flat(), [rows.length, rows[0].length]);

/** Runs an expression of some matrices, and gives the numbers of each of its named results. */
export async function compute(define, ...matrices) {
  const results = await device.compile((values) => define(...values))(matrices.map(matrix));
  return mapValues(results, numbersOf);
}
