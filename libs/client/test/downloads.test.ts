import { hash } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { basename, dirname } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { listFiles, packFiles } from '@shiftwork/files';
import { afterAll, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { download } from '../src';
import { downloadBuiltin } from '../src/downloads/builtins';
import { PUBLIC_DATASETS } from '../src/downloads/catalog';

let files, requests, progress, options, origin;

const server = createServer(({ url, headers }, response) => {
  requests.push({ url, token: headers.authorization });
  const content = files[url];
  if (url === '/login.csv') {
    response.writeHead(200, { 'content-type': 'text/html' }).end('<html>');
  } else if (url === '/broken.csv') {
    response.writeHead(200, { 'content-length': 100 }).write('a', () => response.destroy());
  } else if (content === undefined) {
    response.writeHead(404).end();
  } else {
    const size = content.length;
    const range = { 'content-range': `bytes 0-${size - 1}/${size}`, 'content-length': size };
    response.writeHead(200, { etag: `"${hash('sha1', content)}"`, ...range }).end(content);
  }
});

beforeAll(async () => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  vi.stubEnv('SHIFTWORK_DATA_MIRROR', origin);
  vi.stubEnv('HF_ENDPOINT', origin);
  vi.stubEnv('HF_TOKEN', 'hf_made_up');
});

afterAll(() => {
  vi.unstubAllEnvs();
  server.close().closeAllConnections();
});

beforeEach(() => {
  [files, requests, progress] = [{}, [], []];
  options = { downloadFolder: temporaryFolder(), onDownload: (one) => progress.push(one) };
});

const textOf = async (source) => readFileSync(await download(source, options), 'utf8');

describe('a URL', () => {
  it('is downloaded again only when it has changed', async () => {
    const source = `${origin}/my%20data.csv`;
    files['/my%20data.csv'] = 'old';
    expect(basename(await download(source, options))).toBe('my data.csv');
    expect(await textOf(source)).toBe('old');
    expect(progress).toEqual([{ name: 'my data.csv', bytes: 3, total: 3 }]);
    files['/my%20data.csv'] = 'new';
    expect(await textOf(source)).toBe('new');
  });

  it('with a hash is checked, and then needs no host', async () => {
    const source = `${origin}/a.csv#sha256=${hash('sha256', 'right')}`;
    files['/a.csv'] = 'wrong';
    await expect(textOf(source)).rejects.toThrow('but should have');
    files['/a.csv'] = 'right';
    expect([await textOf(source), await textOf(source)]).toEqual(['right', 'right']);
    expect(requests).toHaveLength(2);
  });

  it.each([
    ['/gone.csv?secret=1', '/gone.csv answers with the status 404'],
    ['/login.csv', 'answers with a web page'],
    ['/broken.csv', 'broke off'],
  ])('%s is refused, and nothing is kept', async (path, cause) => {
    await expect(textOf(origin + path)).rejects.toThrow(cause);
    expect(await listFiles(options.downloadFolder)).toEqual([]);
  });
});

describe('a built-in data set', () => {
  it('is downloaded once, and unpacked into its parts', async () => {
    const names = ['data_batch_1.bin', 'test_batch.bin', 'batches.meta.txt', 'readme.html'];
    const folder = temporaryFolder(
      Object.fromEntries(names.map((name) => [`cifar/${name}`, name])),
    );
    const archive = gzipSync(await buffer(packFiles(folder, await listFiles(folder))));
    files['/cifar10/small.tar.gz'] = archive;
    const dataset = {
      ...PUBLIC_DATASETS.cifar10,
      files: { 'small.tar.gz': hash('sha256', archive) },
    };
    const filesOf = async (part) =>
      readdirSync(await downloadBuiltin('cifar10', part, dataset, options));
    expect(await filesOf('train')).toEqual(['batches.meta.txt', 'data_batch_1.bin']);
    expect(await filesOf('test')).toEqual(['batches.meta.txt', 'test_batch.bin']);
    expect(requests).toHaveLength(1);
  });

  it('is refused if its checksum is wrong, or it has no such part', async () => {
    files['/mnist/train-images-idx3-ubyte.gz'] = 'other';
    await expect(download('builtin:mnist', options)).rejects.toThrow('should have 440fcabf');
    await expect(download('builtin:mnist/tests', options)).rejects.toThrow('mean "test"?');
    expect(await listFiles(options.downloadFolder)).toEqual([]);
  });
});

describe('an hf: reference', () => {
  it('brings a model with its weights, by the token', async () => {
    files['/lab/net/resolve/v2/onnx/model.onnx'] = 'graph';
    files['/lab/net/resolve/v2/onnx/model.onnx_data'] = 'weights';
    const path = await download('hf:lab/net@v2/onnx/model.onnx', options);
    expect(readdirSync(dirname(path))).toEqual(['model.onnx', 'model.onnx_data']);
    expect(requests[0].token).toBe('Bearer hf_made_up');
  });

  it('finds a file of a data set, and downloads it once', async () => {
    files['/datasets/lab/pets/resolve/main/a.csv'] = 'rows';
    expect([await textOf('hf:lab/pets/a.csv'), await textOf('hf:lab/pets/a.csv')]).toEqual([
      'rows',
      'rows',
    ]);
    expect(progress).toHaveLength(1);
    await expect(textOf('hf:lab/pets/b.csv')).rejects.toThrow('no file "b.csv" in lab/pets');
  });
});
