import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isAlive } from '@shiftwork/embedded';
import { afterAll, describe, expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from './support/folders';
import { homeWithDatabase } from './support/postgres';
import { descendantsOf, runCli, startCli } from './support/processes';
import { script } from './support/stack';
import { until } from './support/waiting';

const settings = { SHIFTWORK_HOME: join(temporaryFolder(), 'home') };
const recordPath = join(settings.SHIFTWORK_HOME, 'stack.json');
const specFile = (spec) =>
  join(temporaryFolder({ 'spec.json': JSON.stringify(spec) }), 'spec.json');
const reporting = script(
  `fs.writeFileSync(env.SHIFTWORK_METRICS, JSON.stringify({ seed: Number(env.SHIFTWORK_SEED) }))`,
);

afterAll(() => runCli(['down'], settings));

it('runs the demo, in which ATP beats no adaptation, and leaves no process behind', async () => {
  const shorter = ['global.params.rounds=10', 'rates.params.rounds=30'];
  const sets = shorter.flatMap((change) => ['--set', `params.steps.${change}`]);
  const demo = startCli(['demo', ...sets], settings);
  await demo.untilPrinted(/rates: \d+\/30 rounds/);
  const processes = descendantsOf(demo.child.pid);
  expect(await demo.ended).toBe(0);

  const accuracyOf = (method) =>
    Number(new RegExp(`^ +${method} +([\\d.]+)`, 'm').exec(demo.stdout)[1]);
  expect(accuracyOf('source')).toBeGreaterThan(0.7);
  expect(accuracyOf('atp-batch')).toBeGreaterThan(accuracyOf('source'));
  expect(accuracyOf('atp-online')).toBeGreaterThan(accuracyOf('source'));
  const gain = (100 * (accuracyOf('atp-online') - accuracyOf('source'))).toFixed(2);
  expect(demo.stdout).toContain(`${gain} points more than`);
  const [, folder] = /open the results.*\n +(.*)/.exec(demo.stdout);
  expect(readdirSync(folder)).toEqual(
    expect.arrayContaining(['global-model.onnx', 'rates-comparison.csv', 'rates-rates.json']),
  );
  expect(processes.length).toBeGreaterThan(3);
  expect(processes.filter(isAlive)).toEqual([]);
});

describe('run', () => {
  it('shares one temporary stack among several commands, each of which prints its job alone', async () => {
    const spec = specFile(reporting);
    const runs = await Promise.all(
      [1, 2, 3].map((seed) => runCli(['run', spec, '--json', '--set', `seed=${seed}`], settings)),
    );
    expect(runs.map(({ status, stdout }) => [status, JSON.parse(stdout).summary.seed])).toEqual([
      [0, 1],
      [0, 2],
      [0, 3],
    ]);
    expect(existsSync(recordPath)).toBe(false);
  });

  describe('on a stack that --detach has left up', () => {
    it('prints the queued job', async () => {
      const { status, stdout } = await runCli(
        ['run', specFile(reporting), '--detach', '--json'],
        settings,
      );
      expect([status, JSON.parse(stdout).status]).toEqual([0, 'queued']);
      expect((await runCli(['up'], settings)).stderr).toMatch(/already running at http/);
    });

    it('exits with 1 for a job that fails, and shows its log and the cause as plain text', async () => {
      const { status, stdout, stderr } = await runCli(
        ['run', specFile(script('console.error("\\x1b[2Jbroken"); process.exit(2)'))],
        settings,
      );
      expect(status).toBe(1);
      expect(stdout).toMatch(
        /command failed after .*\nThe command exited with the status 2\.\nbroken/,
      );
      expect(stderr).toContain('\nbroken\n');
    });

    it.each([
      [['missing.yaml'], /^Error: missing.yaml does not exist/],
      [
        [specFile({ kind: 'evaluate', inputs: { model: './absent.onnx' } })],
        /^Error: inputs.model: .*absent.onnx does not exist/,
      ],
      [
        [specFile(reporting), '--set', 'seeed=1'],
        /^Error: seeed: unknown key. Did you mean "seed"/,
      ],
      [[specFile(reporting), '--set', 'seed'], /^Error: --set needs PATH=VALUE/],
    ])(
      'explains a mistake in one line, and may quote the spec (%#)',
      async (parameters, message) => {
        const { status, stdout, stderr } = await runCli(['run', ...parameters], settings);
        expect([status, stdout]).toEqual([1, '']);
        const lines = stderr.trim().split('\n');
        expect(lines.filter((line) => !/spec.json:1:\d+ \|/.test(line))).toEqual([
          expect.stringMatching(message),
        ]);
      },
    );

    it('reaches a server by SHIFTWORK_URL, and cancels its job on Ctrl-C', async () => {
      const { url, token } = JSON.parse(readFileSync(recordPath, 'utf8'));
      const spec = specFile(script('console.log("started"); setInterval(() => {}, 1000)'));
      const run = startCli(['run', spec, '--json'], { SHIFTWORK_URL: url, SHIFTWORK_TOKEN: token });
      await run.untilPrinted(/started/);
      await run.stop('SIGINT');
      expect([await run.ended, JSON.parse(run.stdout).status]).toEqual([1, 'cancelled']);
      expect(
        (await runCli(['run', spec], { SHIFTWORK_URL: url, SHIFTWORK_TOKEN: 'wrong' })).stderr,
      ).toMatch(/does not know the token/);
    });

    it('is stopped by down', async () => {
      const { pid } = JSON.parse(readFileSync(recordPath, 'utf8'));
      const processes = [pid, ...descendantsOf(pid)];
      expect((await runCli(['down'], settings)).stdout).toMatch(/has stopped/);
      await until(() => !processes.some(isAlive));
      expect((await runCli(['down'], settings)).stdout).toMatch(/is not running/);
    });
  });
});

it('gives two stacks that start at once a port each', async () => {
  const homes = await Promise.all([homeWithDatabase(), homeWithDatabase()]);
  const servers = homes.map((home) =>
    startCli(['up', '--json', '--slots', '0'], { SHIFTWORK_HOME: home }),
  );
  onTestFinished(() => Promise.all(servers.map((server) => server.stop())));
  const found = await Promise.all(servers.map((server) => server.untilPrinted(/^\{"url":"(.*?)"/)));
  expect(found[0][1]).not.toBe(found[1][1]);
});

it('names the settings that a server lacks', async () => {
  const { status, stderr } = await runCli(['server'], {
    ...settings,
    SHIFTWORK_ADMIN_TOKEN: 'short',
  });
  expect(status).toBe(1);
  expect(stderr).toMatch(
    /SHIFTWORK_DATABASE_URL: needs a URL.*SHIFTWORK_STORAGE: is required.*SHIFTWORK_ADMIN_TOKEN: needs 16/s,
  );
});
