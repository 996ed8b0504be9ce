import { createHash } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { strToU8, zipSync } from 'fflate';
import { pack } from 'tar-stream';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { temporaryFolder } from './support/folders';
import { script, Stack } from './support/stack';

let stack: Stack;

beforeAll(async () => void (stack = await Stack.embedded(0)));
afterAll(() => stack.stop());

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function post(path, body, headers = {}) {
  const isRaw = typeof body === 'string' || body instanceof Uint8Array;
  const response = await stack.fetch(path, {
    method: 'POST',
    headers,
    body: isRaw ? body : JSON.stringify(body),
  });
  return {
    status: response.status,
    type: response.headers.get('content-type'),
    body: await response.json(),
  };
}

const get = async (path) => (await stack.fetch(path)).json();
const training = {
  kind: 'federated.train',
  inputs: { data: 'builtin:fashion-mnist-sample' },
  params: { architecture: 'mlp' },
};

describe('submitting', () => {
  it('takes YAML, fills in defaults and pins names to hashes', async () => {
    const yaml =
      'kind: federated.train\ninputs: {data: "builtin:fashion-mnist-sample"}\nparams: {architecture: mlp, optimizer: {lr: 1/8}}';
    const { status, body } = await post('/v1/jobs', yaml, { 'content-type': 'application/yaml' });
    expect(status).toBe(201);
    expect(body).toMatchObject({
      status: 'queued',
      project: 'default',
      owner: 'admin',
      parent: null,
      attempts: [],
    });
    expect(body.spec).toMatchObject({
      seed: 0,
      params: { rounds: 200, optimizer: { name: 'sgd', lr: 0.125 } },
    });
    expect(body.spec.inputs.data.from).toEqual([expect.stringMatching(/^sha256:[0-9a-f]{64}$/)]);
  });

  const pipelineOf = (steps) => ({ kind: 'pipeline', params: { steps } });
  const using = (source) => ({ ...training, inputs: { data: source } });

  it.each([
    [{ kind: 'federated.atb' }, 'kind', /Did you mean "federated.atp"/],
    [
      { ...training, params: { architecture: 'mlp', ronuds: 3 } },
      'params.ronuds',
      /Did you mean "rounds"/,
    ],
    [
      { ...training, params: { architecture: 'mlp', optimizer: { lr: 'fast' } } },
      'params.optimizer.lr',
      /needs a number/,
    ],
    [using('/etc/hostname'), 'inputs.data.from.0', /opens no paths/],
    [using('artifact:absent'), 'inputs.data.from', /no artifact "absent"/],
    [using(`sha256:${'0'.repeat(64)}`), 'inputs.data.from', /Upload it first/],
    [using('job:nonsense/model'), 'inputs.data.from', /has no job nonsense/],
    [using('step:a/model'), 'inputs.data.from', /Only a pipeline has steps/],
    [
      pipelineOf({ first: training, second: using('step:frist/model') }),
      'params.steps.second.inputs.data.from',
      /Did you mean "first"/,
    ],
    [
      pipelineOf({ a: training, b: using('step:a/modle') }),
      'params.steps.b.inputs.data.from',
      /Did you mean "model"/,
    ],
    [
      pipelineOf({ a: using('step:b/model'), b: using('step:a/model') }),
      'params.steps',
      /a -> b -> a/,
    ],
    [pipelineOf({ a: { ...training, seed: -1 } }), 'params.steps.a.seed', /at least 0/],
    [{ kind: 'command', params: { command: 'python train.py' } }, 'params.command', /needs a list/],
  ])('refuses a bad spec, and names the field (%#)', async (spec, path, message) => {
    const { status, type, body } = await post('/v1/jobs', spec);
    expect([status, type]).toEqual([400, expect.stringContaining('application/problem+json')]);
    expect(body.errors).toEqual([{ path, message: expect.stringMatching(message) }]);
  });

  it.each([
    ['', 400, /at least the key "kind"/],
    ['kind: [', 400, /Not valid YAML or JSON/],
    [`name: ${'x'.repeat(2 ** 20)}`, 413, /at most 1048576 bytes/],
  ])('refuses a body that is no spec (%#)', async (text, status, detail) => {
    expect((await post('/v1/jobs', text)).body).toMatchObject({
      status,
      detail: expect.stringMatching(detail),
    });
  });

  it('stores nothing on a dry run', async () => {
    const { status, body } = await post('/v1/jobs?dryRun', { ...training, name: 'dry' });
    expect([status, body.spec.params.rounds]).toEqual([200, 200]);
    expect((await get('/v1/jobs?name=dry')).items).toEqual([]);
  });

  it('makes one job of requests that share an idempotency key', async () => {
    const headers = { 'idempotency-key': 'once' };
    const replies = await Promise.all(
      [1, 2, 3, 4].map(() => post('/v1/jobs', script(''), headers)),
    );
    expect(new Set(replies.map(({ body }) => body.id))).toEqual(new Set([expect.any(String)]));
    expect((await post('/v1/jobs', script('other'), headers)).status).toBe(422);
  });
});

describe('reading jobs', () => {
  it('pages through a filtered list, newest first', async () => {
    const names = ["'; DROP TABLE jobs; --", '<b>é</b>', '3', '4', '5'];
    for (const name of names) {
      await stack.submit(script('', { name, tags: ['paged', `tag ${name}`] }));
    }
    const seen = [];
    let cursor;
    do {
      const page = await stack.client.jobs({
        tag: ['paged'],
        status: ['queued'],
        limit: 2,
        cursor,
      });
      seen.push(page.items.map(({ name }) => name));
      cursor = page.next;
    } while (cursor);
    expect(seen).toEqual([['5', '4'], ['3', names[1]], [names[0]]]);
    expect((await stack.client.jobs({ name: names[0] })).items).toHaveLength(1);
  });

  it('gives a waiting job back when the wait is over, with the reason', async () => {
    const { id } = await stack.submit(script(''));
    await expect
      .poll(async () => (await get(`/v1/jobs/${id}?wait=0.1`)).waitingFor)
      .toBe('No worker is online.');
  });

  it.each([
    ['/v1/jobs/not-an-id', 404],
    ['/v1/jobs/00000000-0000-4000-8000-000000000000/events', 404],
    ['/v1/jobs?limit=0', 400],
    ['/v1/jobs?stauts=queued', 400],
    ['/v1/jobs?name=%00', 400],
    ['/v1/artifacts/artifact:a%00b', 400],
    ['/v1/nothing', 404],
  ])('answers %s with a problem', async (path, status) => {
    expect(await get(path)).toMatchObject({
      status,
      title: expect.any(String),
      detail: expect.any(String),
    });
  });
});

describe('artifacts', () => {
  it('versions a name by its content, whatever the content type says', async () => {
    const upload = async (text) =>
      (await post('/v1/artifacts?name=notes', text, { 'content-type': 'application/json' })).body;
    expect(await upload('one')).toMatchObject({
      ref: 'artifact:notes@1',
      sha256: sha256('one'),
      size: 3,
      version: 1,
    });
    expect((await upload('one')).version).toBe(1);
    expect((await upload('{two')).version).toBe(2);
    const read = async (reference) => (await stack.fetch(`/v1/artifacts/${reference}`)).text();
    expect([
      await read('artifact:notes'),
      await read('notes@1'),
      await read(`sha256:${sha256('one')}`),
    ]).toEqual(['{two', 'one', 'one']);
    const { headers } = await stack.fetch('/v1/artifacts/artifact:notes@1', { method: 'HEAD' });
    expect([headers.get('content-length'), headers.get('etag')]).toEqual([
      '3',
      `"${sha256('one')}"`,
    ]);
  });

  it('gives one hash to a folder, however it was packed', async () => {
    const files = { 'a.txt': 'A', 'deep/é b.txt': 'B' };
    const folder = temporaryFolder(files);
    const zip = zipSync({ 'deep/é b.txt': strToU8('B'), 'a.txt': strToU8('A') });
    const uploads = [
      await post('/v1/artifacts?filename=f.zip', zip),
      await post('/v1/artifacts', zip),
      await post('/v1/artifacts', execFileSync('tar', ['-cf', '-', '-C', folder, '.'])),
      await post(
        '/v1/artifacts?filename=F.TGZ',
        execFileSync('tar', ['-czf', '-', '-C', folder, 'deep', 'a.txt']),
      ),
    ];
    const manifest = {
      version: 1,
      files: Object.entries(files).map(([path, text]) => ({ path, sha256: sha256(text), size: 1 })),
    };
    const hash = sha256(JSON.stringify(manifest));
    expect(uploads.map(({ body }) => [body.sha256, body.isFolder])).toEqual(
      Array(4).fill([hash, true]),
    );

    const one = await stack.client.download(`sha256:${hash}`, { path: 'deep/é b.txt' });
    expect(await one.text()).toBe('B');
    const input = Buffer.from(await (await stack.client.download(`sha256:${hash}`)).arrayBuffer());
    expect(String(execFileSync('tar', ['-xOf', '-'], { input }))).toBe('AB');
  });

  it('keeps an NPZ as one file', async () => {
    const npz = zipSync({ 'images.npy': strToU8('x') });
    expect((await post('/v1/artifacts', npz)).body).toMatchObject({
      sha256: sha256(npz),
      isFolder: false,
    });
  });

  it.each([
    ['f.zip', zipSync({ '../up': strToU8('x') }), /leads out/],
    ['f.zip', zipSync({ a: strToU8('x'), 'a/b': strToU8('y') }), /both a file and a folder/],
    ['f.zip', zipSync({ a: strToU8('x') }).slice(0, 40), /damaged/],
    ['f.tgz', Buffer.from([0x1f, 0x8b, 1, 2, 3]), /damaged/],
    ['f.tar', Buffer.alloc(2000, 'text'), /damaged/],
    ['../f', 'x', /without its folder/],
  ])('refuses a bad upload (%#)', async (filename, bytes, detail) => {
    const { body } = await post(`/v1/artifacts?filename=${filename}`, bytes);
    expect(body).toMatchObject({ status: 400, detail: expect.stringMatching(detail) });
  });

  it('refuses an archive that would unpack past the limit, before it unpacks', async () => {
    const archive = pack();
    archive.entry({ name: 'huge', pax: { size: String(2 ** 39) } }, '');
    archive.finalize();
    const { body } = await post('/v1/artifacts?filename=f.tar', await buffer(archive));
    expect(body).toMatchObject({ status: 413, detail: expect.stringContaining('at most 256 GiB') });
  });

  it('keeps a file name from breaking out of its header', async () => {
    const { ref } = await stack.client.upload({ filename: 'a"\r\nb: é.html' }, async function* () {
      yield Buffer.from('<script>');
    });
    const { headers } = await stack.client.download(ref);
    expect(headers.get('content-disposition')).toBe(
      `attachment; filename="a___b_ _.html"; filename*=UTF-8''a%22%0D%0Ab%3A%20%C3%A9.html`,
    );
    expect(headers.get('content-type')).toBe('application/octet-stream');
  });

  it('writes a table as CSV in which text stays text', async () => {
    const table = {
      version: 1,
      columns: ['name', 'gain'],
      rows: [
        ['=1+1', -0.5],
        ['a,"b"', null],
      ],
    };
    const { body } = await post('/v1/artifacts', table);
    const csv = await stack.client.download(body.ref, { format: 'csv' });
    expect(await csv.text()).toBe(`name,gain\n'=1+1,-0.5\n"a,""b""",\n`);
  });
});

describe('describing itself', () => {
  it('serves its health, its OpenAPI document and its page without a token', async () => {
    const open = (path) => fetch(stack.url + path);
    expect(await (await open('/healthz')).json()).toHaveProperty('version');
    expect(await (await open('/docs')).text()).toContain('swagger-ui');
    const document = await (await open('/openapi.json')).json();
    const actions = [
      'cancel',
      'retry',
      'pause',
      'resume',
      'extend',
      'events',
      'metrics',
      'logs',
      'outputs/{path}',
    ];
    const routes = [
      'jobs',
      'jobs/{id}',
      'artifacts',
      'artifacts/{ref}',
      'kinds',
      'workers',
      ...actions.map((name) => `jobs/{id}/${name}`),
    ];
    expect(Object.keys(document.paths)).toEqual(
      expect.arrayContaining(routes.map((route) => `/v1/${route}`)),
    );
    const referenced = [
      ...JSON.stringify(document).matchAll(/"#\/components\/schemas\/(\w+)"/g),
    ].map(([, name]) => name);
    expect(Object.keys(document.components.schemas)).toEqual(
      expect.arrayContaining(['Job', ...referenced]),
    );
    expect(document.paths['/v1/jobs'].get.parameters.map(({ name }) => name)).toContain('status');
  });

  it("lists each kind with its options' descriptions", async () => {
    const atp = (await stack.client.kinds()).items.find(({ name }) => name === 'federated.atp');
    expect(atp.schema.properties.params.properties.rounds).toMatchObject({
      default: 200,
      description: expect.any(String),
    });
    expect(atp.outputs.rates.type).toBe('json');
  });

  it.each([undefined, 'Bearer wrong', 'Basic abc'])(
    'shows no data for the credentials %s',
    async (authorization) => {
      const response = await fetch(`${stack.url}/v1/jobs`, {
        headers: authorization ? { authorization } : {},
      });
      expect(await response.json()).toMatchObject({ status: 401 });
    },
  );
});
