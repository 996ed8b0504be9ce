import { copyFileSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { Checkpoints } from '../src/command/checkpoint';

/** An attempt whose store is the given file. */
function attemptWith(store, files, checkpoint?) {
  const folder = temporaryFolder(files);
  const checkpoints = new Checkpoints({
    folder,
    assignment: { checkpoint },
    files: { storeFile: (_, path) => copyFileSync(path, store), fetchCheckpoint: () => store },
    reporter: { saveCheckpoint() {}, log() {} },
  });
  return { checkpoints, weights: join(folder, 'checkpoint/deep/weights') };
}

it.each([
  ['exited by itself', undefined, 'new'],
  ['was killed long after it wrote', 60_000, 'new'],
  ['was killed as it wrote', 10, 'old'],
  ['was killed, and a child of it wrote on', -1000, 'new'],
])(
  'of a program that %s, %s ms after its last write, is the %s one',
  async (_, delay, expected) => {
    const store = join(temporaryFolder(), 'store');
    const { checkpoints, weights } = attemptWith(store, { 'checkpoint/deep/weights': 'old' });
    utimesSync(weights, 1000, 1000);
    await checkpoints.saveLast('old');
    writeFileSync(weights, 'new');
    utimesSync(weights, 2000, 2000);
    await checkpoints.saveLast('new', delay && 2_000_000 + delay);

    const next = attemptWith(store, {}, {});
    expect(await next.checkpoints.restore()).toBe(expected);
    expect(readFileSync(next.weights, 'utf8')).toBe(expected);
    expect(statSync(next.weights).mtimeMs).toBe(expected === 'old' ? 1_000_000 : 2_000_000);
  },
);
