import { readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { trimCache } from '../src/files/trim';

const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((letter) => letter.repeat(64));
const hundred = 'x'.repeat(100);

/** Each entry was written at the second 1, and last used at the second that is given. */
function cacheUsedAt(seconds) {
  const entries = [`files/${a}`, `folders/${b}`, `derived/${c}-npz`, `files/${d}`];
  const root = temporaryFolder({
    [entries[0]]: hundred,
    [`${entries[1]}/deep/file`]: hundred,
    [`${entries[2]}/file`]: hundred,
    [entries[3]]: hundred,
    ...Object.fromEntries([a, b, c, d].map((hash) => [`used/${hash}`, ''])),
  });
  entries.forEach((path) => utimesSync(join(root, path), 1, 1));
  [a, b, c, d].forEach((hash, index) =>
    utimesSync(join(root, 'used', hash), seconds[index], seconds[index]),
  );
  return root;
}

const leftIn = (root) =>
  ['files', 'folders', 'derived']
    .flatMap((area) => readdirSync(join(root, area)))
    .map(([letter]) => letter)
    .sort();

it.each([
  [400, 100, ['a', 'b', 'c', 'd']],
  [250, 100, ['a', 'd']],
  [0, 100, []],
  [0, 15, ['a', 'c', 'd']],
])(
  'trims to %d bytes, sparing what was used since the second %d',
  async (mostBytes, spareFrom, left) => {
    const root = cacheUsedAt([40, 10, 20, 30]);
    await trimCache(root, mostBytes, 1000 * spareFrom);
    expect(leftIn(root)).toEqual(left);
  },
);
