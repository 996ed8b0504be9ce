import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { openStore } from '@shiftwork/blob-store';
import { ApiError } from '@shiftwork/client';
import { expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { until } from '../../../test/support/waiting';
import { download, moveToStore } from '../src/files/transfers';

it('breaks off a download when its work is stopped', async () => {
  const store = createServer((_, response) => response.write('the start of a long file'));
  await once(store.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void store.close());
  const url = `http://127.0.0.1:${store.address().port}`;
  const api = { planTransfer: async () => ({ isStored: true, url }) };
  const blob = { sha256: '0'.repeat(64), size: 2 ** 30 };
  const path = join(temporaryFolder(), 'file');
  const stopping = new AbortController();

  const downloading = download(api, 'artifacts', blob, path, stopping.signal);
  await until(() => existsSync(path));
  stopping.abort(new Error('Cancelled'));
  await expect(downloading).rejects.toThrow('Cancelled');
});

it('finds a blob missing that was discarded just after the server had seen it', async () => {
  const lost = new ApiError({ type: 'about:blank', title: 'Not Found', status: 404, detail: '' });
  const api = {
    planTransfer: async () => ({ isStored: true, url: null }),
    download: () => Promise.reject(lost),
  };
  const blob = { sha256: '0'.repeat(64), size: 1 };
  const path = join(temporaryFolder(), 'file');

  expect(await download(api, 'scratch', blob, path, new AbortController().signal)).toBe(false);
});

it("moves a file into a store on its own disk without a copy, at the server's key for its hash", async () => {
  const path = join(temporaryFolder({ state: 'abc' }), 'state');
  const { ino } = statSync(path);
  const root = temporaryFolder();
  const api = { planTransfer: async ({ sha256 }) => ({ isStored: false, key: `job/${sha256}` }) };

  // The first example of FIPS 180-2.
  const sha256 = 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad';
  expect(await moveToStore(api, 'scratch', path, await openStore(root))).toEqual({
    sha256,
    size: 3,
  });
  const stored = join(root, 'job', sha256);
  expect([readFileSync(stored, 'utf8'), statSync(stored).ino]).toEqual(['abc', ino]);
});
