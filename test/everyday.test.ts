import { mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@shiftwork/client';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { PUBLIC_DATASETS } from '../libs/client/src/downloads/catalog';
import { temporaryFolder } from './support/folders';
import { FOREVER } from './support/jobs';
import { Process, ROOT, runCli, startCli } from './support/processes';
import { findProgram } from './support/programs';
import { script, Stack } from './support/stack';

let stack: Stack;
let sweep;
const folder = temporaryFolder({ 'data/x.txt': 'local', 'data/deep/y.txt': 'deep' });
const shiftwork = (...parameters) => runCli(parameters, stack.settings, folder);
const json = async (...parameters) => JSON.parse((await shiftwork(...parameters, '--json')).stdout);
const read = (path) => readFileSync(join(folder, path), 'utf8');

const scoring = script(`
  const score = Number(env.BASE) + Number(env.SHIFTWORK_SEED) / 10;
  console.log('scored', score.toFixed(1));
  fs.writeFileSync(env.SHIFTWORK_METRICS, JSON.stringify({ 'a/score': score, 'b/score': -score }));
`);

beforeAll(async () => {
  stack = await Stack.embedded(4);
  const job = { ...scoring, params: { ...scoring.params, env: { BASE: '${vars.base}' } } };
  const params = { job, space: { 'vars.base': [0.2, 0.6] }, seeds: 2 };
  sweep = await stack.run({ kind: 'sweep', name: 'scores', tags: ['paper'], params });
});
afterAll(() => stack?.stop());

it('lists, shows and compares the runs of a sweep, by name or by the start of an id', async () => {
  const runs = (await json('ls', 'scores')).reverse();
  const [top, shown, compared, logs] = await Promise.all([
    shiftwork('ls', '--tag', 'paper'),
    shiftwork('show', runs[0].id.slice(0, 6)),
    json('compare', runs[0].id, runs[1].id),
    shiftwork('logs', 'scores'),
  ]);
  expect(top.stdout).toMatch(new RegExp(`\n +${sweep.id.slice(0, 8)} +scores +sweep +succeeded`));
  expect(shown.stdout).toMatch(/succeeded after.*attempt.*a\/score +0.2000/s);
  expect(compared.spec.seed).toEqual([0, 1]);
  expect(compared.spec).not.toHaveProperty('kind');
  expect(compared.summary['a/score']).toEqual([0.2, 0.2 + 0.1]);
  expect(logs.stdout.match(/\| scored .*/g)).toEqual(
    ['0.2', '0.3', '0.6', '0.7'].map((score) => `| scored ${score}`),
  );
});

it("writes a paper's table in one command", async () => {
  const layout = ['-m', 'score', '--columns', 'vars.base', '--percent'];
  const { stderr } = await shiftwork('export', 'scores', ...layout, '-o', 'paper/table.md');
  expect(stderr).toMatch(/of 2 seeds/);
  expect(read('paper/table.md').split('\n')).toEqual([
    '| method | 0.2 | 0.6 |',
    '| --- | ---: | ---: |',
    '| a | 25.0 ± 7.1 | 65.0 ± 7.1 |',
    '| b | -25.0 ± 7.1 | -65.0 ± 7.1 |',
    '',
  ]);
});

it('writes no text under the name of another format', async () => {
  const { stderr } = await shiftwork('export', 'scores', '-o', 'table.xlsx');
  expect(stderr).toContain('No format goes with the name table.xlsx');
});

it('starts a spec in a new folder', async () => {
  await shiftwork('init', 'train', 'specs/first.yaml');
  expect(read('specs/first.yaml')).toContain('kind: train');
});

it("tells a page's address from the server's", async () => {
  const client = new Client({ url: `${stack.url}/jobs`, token: 'unused' });
  await expect(client.jobs()).rejects.toThrow('does not answer as a Shiftwork server does');
});

it('names every built-in data set after a slip', async () => {
  const spec = { kind: 'train', inputs: { data: 'builtin:mnst' } };
  for (const name of ['fashion-mnist-sample', ...Object.keys(PUBLIC_DATASETS)]) {
    await expect(stack.client.dryRun(spec)).rejects.toThrow(new RegExp(` ${name}[ ,.]`));
  }
});

it('follows, cancels and retries a job, and says that Ctrl-C leaves it running', async () => {
  const { id } = await stack.submit(script(`console.log("going"); ${FOREVER}`, { name: 'long' }));
  const following = startCli(['logs', '-f', 'long'], stack.settings);
  const [late] = await Promise.all([
    shiftwork('wait', 'long', '--timeout', '1s'),
    following.untilPrinted(/going/),
  ]);
  await following.stop('SIGINT');
  expect([await following.ended, following.stderr]).toEqual([
    130,
    expect.stringMatching(/goes on/),
  ]);
  expect(late.status).toBe(124);
  expect(await json('cancel', 'long')).toMatchObject([{ id, status: 'cancelled' }]);
  expect(await json('retry', 'long')).toMatchObject([{ id, status: 'queued' }]);
  await stack.client.cancel(id);
  expect((await shiftwork('wait', 'long')).status).toBe(1);
});

it('uploads a path with vars in it, and gets outputs without overwriting', async () => {
  const copying = script(
    `fs.copyFileSync(env.SHIFTWORK_INPUTS + '/x', env.SHIFTWORK_OUTPUTS + '/copy.txt')`,
  );
  const spec = {
    ...copying,
    name: 'copy',
    vars: { root: './absent' },
    inputs: { x: '${vars.root}/x.txt' },
  };
  writeFileSync(join(folder, 'copy.json'), JSON.stringify(spec));
  expect((await shiftwork('run', 'copy.json', '--set', 'vars.root=./data')).status).toBe(0);
  expect((await shiftwork('get', 'copy', 'copy.txt')).stdout).toBe('copy.txt\n');
  expect(read('copy.txt')).toBe('local');
  expect((await shiftwork('get', 'copy', 'copy.txt')).stderr).toMatch(/exists.*--force/);
});

it('takes a folder there and back', async () => {
  expect((await shiftwork('upload', 'data', '--name', 'set')).stdout).toBe('artifact:set@1\n');
  const [listed] = await Promise.all([
    json('artifacts'),
    shiftwork('get', 'artifact:set', '-o', 'back'),
  ]);
  expect(listed).toContainEqual(expect.objectContaining({ ref: 'artifact:set@1', isFolder: true }));
  expect([read('back/x.txt'), read('back/deep/y.txt')]).toEqual(['local', 'deep']);
});

it('points at the line of a mistake, with or without a server', async () => {
  const text = 'kind: train\r\ninputs:\r\n  data: ./data/x.txt\r\nparams:\r\n  epocs: 2\r\n';
  writeFileSync(join(folder, 'typo.yaml'), text);
  const [run, checked] = await Promise.all([
    shiftwork('run', 'typo.yaml'),
    json('validate', 'typo.yaml'),
  ]);
  expect(run.stderr).toBe(
    'Error: params.epocs: unknown key. Did you mean "epochs"?\n  typo.yaml:5:3 | epocs: 2\n',
  );
  expect(checked).toMatchObject([{ valid: false, errors: [{ path: 'params.epocs', line: 5 }] }]);
});

it('logs in with a piped token, which only its owner can read', async () => {
  const home = { SHIFTWORK_HOME: temporaryFolder(), TOKEN: stack.token };
  const login = [
    '-c',
    'echo "$TOKEN" | "$@"',
    'sh',
    process.execPath,
    'dist/cli.js',
    'login',
    stack.url,
  ];
  expect(await new Process('sh', login, home).ended).toBe(0);
  expect(statSync(join(home.SHIFTWORK_HOME, 'login.json')).mode & 0o777).toBe(0o600);
  expect((await runCli(['ls', '--name', 'scores'], home)).stdout).toContain(sweep.id.slice(0, 8));
});

/** Runs a snippet of the SDK's page, in a project that has the package. */
async function runSnippet(language, file, program) {
  const page = readFileSync(join(ROOT, 'docs/api.md'), 'utf8');
  const [, snippet] = new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(page);
  const project = temporaryFolder({ [file]: snippet, 'words.txt': 'pear\napple\n' });
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/shiftwork'));
  const server = { SHIFTWORK_URL: stack.url, SHIFTWORK_TOKEN: stack.token };
  const run = new Process(program, [file], server, project);
  expect([await run.ended, run.stderr]).toEqual([0, '']);
  expect(run.stdout).toMatch(/succeeded/);
  expect(readFileSync(join(project, 'sorted.txt'), 'utf8')).toBe('apple\npear\n');
}

it("runs the docs' JavaScript", () => runSnippet('js', 'flow.mjs', process.execPath));

it.skipIf(!findProgram('curl') || !findProgram('jq'))("runs the docs' curl", () =>
  runSnippet('bash', 'flow.sh', 'bash'),
);
