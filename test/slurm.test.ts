import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { Client } from '@shiftwork/client';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { temporaryFolder } from './support/folders';
import { FOREVER } from './support/jobs';
import { blocksIn, readersFolder, runProgram, saveSpec, withCommand } from './support/manual';
import { homeWithDatabase } from './support/postgres';
import { type Process, ROOT, runCli, startCli } from './support/processes';
import { HAS_SLURM, slowly, startSlurm } from './support/slurm';
import { script } from './support/stack';

const LIMIT = 3;
const UP = ['slurm', 'up', 'gpu', '--address=127.0.0.1', '--poll-seconds=1', '--idle-seconds=5'];

const NVIDIA_SMI = `#!/bin/sh
case $1 in
  -L) printf 'GPU 0: Pretended (UUID: GPU-0)\\nGPU 1: Pretended (UUID: GPU-1)\\n' ;;
  --query-gpu=uuid,memory.total) printf 'GPU-0, 1000\\nGPU-1, 1000\\n' ;;
esac`;

const folder = temporaryFolder();
let slurm;
let settings;
let pool: Process;
let client: Client;
let stack;

const inPool = (name: string) => join(settings.SHIFTWORK_HOME, 'slurm/pools/gpu', name);
const allocations = async () => (await slurm.jobs()).filter(({ name }) => name !== 'stranger');
const untilNoAllocation = () => slowly(async () => (await allocations()).length === 0);
const workers = async () => (await client.workers()).items;
const allocationOf = (worker: string) => worker.split('-').at(-1);

async function startPool(): Promise<void> {
  const setup = `--setup=if [ -e ${folder}/broken ]; then echo "No such module" >&2; exit 1; fi`;
  const options = [`--max-workers=${LIMIT}`, setup, '--', '--time=60', "--comment=it's mine"];
  pool = startCli([...UP, ...options], settings);
  const [, url, token] = await pool.untilPrinted(/Dashboard +(\S+)\/#token=(\S+)\n/);
  stack = JSON.parse(readFileSync(join(settings.SHIFTWORK_HOME, 'stack.json'), 'utf8'));
  client = new Client({ url, token });
}

function untilWaitingFor(job: string, reason: RegExp) {
  return slowly(async () => reason.exec((await client.job(job)).waitingFor ?? ''));
}

/** It waits for a file, takes a while to save when it is told to stop, and writes down each start and its end. */
function gated(name: string) {
  const diary = JSON.stringify(join(folder, `${name}.log`));
  return script(`
    const saved = env.SHIFTWORK_CHECKPOINT + '/saved';
    const note = (word) => fs.appendFileSync(${diary}, word + ' ' + env.SHIFTWORK_JOB + '\\n');
    const save = () => { fs.writeFileSync(saved, ''); process.exit(1); };
    process.on('SIGTERM', () => setTimeout(save, 500));
    note(fs.existsSync(saved) ? 'resumed' : 'began');
    const look = () => {
      if (!fs.existsSync(${JSON.stringify(join(folder, name))})) return setTimeout(look, 200);
      fs.writeFileSync(env.SHIFTWORK_METRICS, JSON.stringify({ loss: 1 }));
      note('ended');
    };
    look();`);
}

/** The jobs that have written this word. */
function noted(name: string, word: string): string[] {
  const path = join(folder, `${name}.log`);
  const diary = existsSync(path) ? readFileSync(path, 'utf8') : '';
  return diary.match(new RegExp(`(?<=^${word} ).+`, 'gm')) ?? [];
}

describe.skipIf(!HAS_SLURM)('a pool on Slurm', () => {
  beforeAll(async () => {
    slurm = await startSlurm();
    mkdirSync(join(folder, 'bin'));
    writeFileSync(join(folder, 'bin/nvidia-smi'), NVIDIA_SMI, { mode: 0o755 });
    settings = {
      ...slurm.settings,
      SHIFTWORK_HOME: await homeWithDatabase(),
      SHIFTWORK_GPU_CHECK: 'off',
      PATH: join(folder, 'bin') + delimiter + process.env.PATH,
      SQUEUE_PARTITION: 'urgent',
    };
    await startPool();
  });

  afterAll(async () => {
    await pool?.stop();
    await runCli(['down'], settings);
    await slurm?.stop();
  });

  it('runs each trial of a sweep to its end once, through scancel and a time limit', async () => {
    expect(await workers()).toEqual([]);
    const sweep = await client.submit({
      kind: 'sweep',
      params: {
        job: { ...gated('sweep'), retries: 0 },
        space: { seed: [...Array(20).keys()] },
        objective: { metric: 'loss' },
      },
    });
    await slowly(async () => noted('sweep', 'began').length === LIMIT);
    const first = await allocations();
    expect(first.map(({ state }) => state)).toEqual(Array(LIMIT).fill('RUNNING'));

    const [cancelled, limited] = first.map(({ id }) => id);
    await slurm.run('scancel', cancelled);
    // The notice is due at Slurm's next round, but the limit itself is not.
    await slurm.run('scontrol', 'update', `JobId=${limited}`, 'EndTime=now+89');
    await slowly(async () => {
      expect((await allocations()).length).toBeLessThanOrEqual(LIMIT);
      return noted('sweep', 'resumed').length === 2;
    });
    expect(await slurm.run('scontrol', 'show', 'job', limited)).toContain('JobState=COMPLETED');

    writeFileSync(join(folder, 'sweep'), '');
    expect((await client.wait(sweep.id)).status).toBe('succeeded');
    const trials = (await client.jobs({ parent: sweep.id, limit: 100 })).items;
    const ids = trials.map(({ id }) => id).sort();
    expect(trials.map(({ status }) => status)).toEqual(Array(20).fill('succeeded'));
    expect(noted('sweep', 'began').sort()).toEqual(ids);
    expect(noted('sweep', 'ended').sort()).toEqual(ids);
    const stopped = trials.flatMap(({ attempts }) => attempts.slice(0, -1));
    expect(stopped.map(({ status, worker }) => [status, allocationOf(worker)]).sort()).toEqual(
      [cancelled, limited].sort().map((id) => ['stopped', id]),
    );
    await untilNoAllocation();
  }, 400_000);

  it("runs the manual's built-in job in an allocation of its size", async () => {
    const model = join(ROOT, 'libs/methods/test/fixtures/adversarial/classifier.onnx');
    const project = await readersFolder({ 'model.onnx': readFileSync(model) });
    saveSpec(project, blocksIn('docs/walk-through.md', 'yaml')[0]);
    const [, block] = blocksIn('docs/slurm.md', 'sh');
    const printed = await runProgram(['sh', '-e', '-c', block], withCommand(settings), project);
    expect(printed).toMatch(/validation.accuracy/);
    const [{ attempts }] = (await client.jobs({ name: 'tune' })).items;
    const worker = (await workers()).find(({ name }) => name === attempts[0].worker);
    expect(worker).toMatchObject({ pool: 'gpu', threads: 2, memory: 4.5 * 2 ** 30 });
    await untilNoAllocation();
  });

  it('asks for what a job needs, offers what it gets, and gives way at no cost', async () => {
    const resources = { gpus: 1, threads: 2, memory: '1GiB' };
    const job = await client.submit({ ...gated('large'), resources, retries: 0 });
    await slowly(async () => noted('large', 'began').length === 1);
    const [{ id }] = await allocations();
    const worker = (await workers()).find(({ name }) => allocationOf(name) === id);
    const gpus = [{ uuid: 'GPU-0' }];
    expect(worker).toMatchObject({ pool: 'gpu', threads: 2, memory: 1536 * 2 ** 20, gpus });

    const shown = await slurm.run('scontrol', 'show', 'job', id);
    const batch = await slurm.run('scontrol', 'write', 'batch_script', id, '-');
    const state = join(slurm.folder, `state/hash.${id % 10}/job.${id}`);
    const stored = ['environment', 'script'].map((name) => readFileSync(join(state, name))).join();
    const token = readFileSync(inPool('token'), 'utf8');
    expect(shown).toMatch(/TimeLimit=01:00:00.*Comment=it's mine/s);
    expect([batch, stored].map((text) => text.includes('SHIFTWORK_HOME='))).toEqual([true, true]);
    for (const secret of [token, stack.token, stack.queueUrl]) {
      expect(shown + batch + stored).not.toContain(secret);
    }
    expect(statSync(inPool('token')).mode & 0o777).toBe(0o600);
    const refusal = new Client({ url: stack.url, token }).jobs();
    await expect(refusal).rejects.toMatchObject({ problem: { status: 403 } });

    const urgent = ['--parsable', '-p', 'urgent', '-J', 'stranger', '-N', '2', '-c', '4'];
    const stranger = (await slurm.run('sbatch', ...urgent, '--wrap=sleep 600')).trim();
    await untilWaitingFor(job.id, /^The Slurm job \d+ is pending: (Resources|Nodes required)/);
    await slurm.run('scancel', stranger);
    await slowly(async () => noted('large', 'resumed').length === 1);
    writeFileSync(join(folder, 'large'), '');
    const { attempts } = await client.wait(job.id);
    expect(attempts.map(({ status }) => status)).toEqual(['stopped', 'succeeded']);
    await untilNoAllocation();
  });

  it('runs a job of two nodes in one allocation, with a last checkpoint at scancel', async () => {
    const job = await client.submit({ ...gated('pair'), resources: { nodes: 2 }, retries: 0 });
    await slowly(async () => noted('pair', 'began').length === 2);
    const [{ id }] = await allocations();
    expect(await slurm.run('scontrol', 'show', 'job', id)).toContain('NumNodes=2');
    await slurm.run('scancel', id);
    await slowly(async () => noted('pair', '(began|resumed)').length === 4);
    expect(noted('pair', 'resumed')).toHaveLength(2);
    writeFileSync(join(folder, 'pair'), '');
    const { attempts } = await client.wait(job.id);
    expect(attempts.map(({ status }) => status)).toEqual(['stopped', 'succeeded']);
    await untilNoAllocation();
  });

  it('drains a worker for a job of another size, while small ones still wait', async () => {
    const names = Array.from({ length: LIMIT }, (_, index) => `small-${index}`);
    const small = await Promise.all(names.map((name) => client.submit(gated(name))));
    await slowly(async () => names.every((name) => noted(name, 'began').length === 1));
    const large = await client.submit(script('', { resources: { threads: 2 } }));
    const next = await client.submit(script(FOREVER));
    const drained = await slowly(async () => (await workers()).find(({ draining }) => draining));
    const index = small.findIndex(({ id }) => id === drained.running[0].job);
    writeFileSync(join(folder, names[index]), '');
    expect((await client.wait(large.id)).status).toBe('succeeded');
    expect((await client.job(small[index].id)).attempts).toMatchObject([{ status: 'succeeded' }]);
    expect((await workers()).filter(({ draining }) => draining)).toHaveLength(1);
    await Promise.all([next, ...small.toSpliced(index, 1)].map(({ id }) => client.cancel(id)));
    await untilNoAllocation();
  });

  it('shows why an allocation came to nothing, and pauses before the next', async () => {
    const startedAt = Date.now();
    writeFileSync(join(folder, 'broken'), '');
    const needs = [{ gpus: 8 }, { threads: 3 }, { nodes: LIMIT + 1 }];
    const jobs = await Promise.all(
      needs.map((resources) => client.submit(script('', { resources }))),
    );
    await untilWaitingFor(jobs[0].id, /Slurm refused.*configuration is not available/s);
    await untilWaitingFor(jobs[1].id, /ended before its worker was ready.*No such module/s);
    await untilWaitingFor(jobs[2].id, /It needs 4 nodes.*Raise --max-workers/);
    await Promise.all(jobs.map(({ id }) => client.cancel(id)));
    const refusals = pool.stderr.match(/Slurm refused/g).length;
    expect(refusals).toBeLessThanOrEqual(1 + (Date.now() - startedAt) / 30_000);
    await untilNoAllocation();
    rmSync(join(folder, 'broken'));
  });

  it('takes back pending allocations that keep others out, or are no longer needed', async () => {
    await slurm.run('scontrol', 'update', 'PartitionName=gpu', 'State=DOWN');
    const jobs = await Promise.all(Array.from({ length: LIMIT }, () => client.submit(script(''))));
    await slowly(async () => (await allocations()).length === LIMIT);
    const other = await client.submit(script('', { resources: { threads: 2 } }));
    await untilWaitingFor(other.id, /^The Slurm job \d+ is pending: PartitionDown\.$/);
    expect(await allocations()).toHaveLength(LIMIT);
    await Promise.all([...jobs, other].map(({ id }) => client.cancel(id)));
    await untilNoAllocation();
    await slurm.run('scontrol', 'update', 'PartitionName=gpu', 'State=UP');
  });

  it.each([
    [['nowhere'], /Slurm would refuse.*invalid partition/s],
    [['urgent', '--', '--mem=4G'], /sbatch's --mem=4G itself.*--min-memory/],
    [['gpu'], /already running/],
  ])('refuses to start with %j', async (parameters, message) => {
    const address = '--address=127.0.0.1';
    const { status, stderr } = await runCli(['slurm', 'up', address, ...parameters], settings);
    expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  });

  it("serves a named server with a worker's token, and never with a member's", async () => {
    const startAs = async (role) => {
      const { id, token } = await client.admin.issueToken({ owner: 'someone', role });
      const named = { ...settings, SHIFTWORK_URL: stack.url, SHIFTWORK_TOKEN: token };
      return { id, cli: startCli([...UP, '--pool=named', '--allow-commands'], named) };
    };
    const member = await startAs('member');
    expect(await member.cli.ended).toBe(1);
    expect(member.cli.stderr).toContain("A pool needs a worker's token");

    const worker = await startAs('worker');
    await worker.cli.untilPrinted(/The pool "named" is up/);
    const job = await client.submit(script('', { resources: { pool: 'named' } }));
    expect((await client.wait(job.id)).status).toBe('succeeded');
    await worker.cli.stop();
    expect([await worker.cli.ended, await allocations()]).toEqual([0, []]);
    // Neither pool has revoked a token that it did not make.
    await Promise.all([member, worker].map(({ id }) => client.admin.revokeToken(id)));
  });

  it('keeps its jobs over a restart, and cancels its allocations and no others when it stops', async () => {
    const job = await client.submit(gated('last'));
    await slowly(async () => noted('last', 'began').length === 1);
    await slurm.run('sbatch', '-J', 'stranger', '--hold', '--wrap=true');
    const before = await slurm.jobs();
    const token = readFileSync(inPool('token'), 'utf8');
    const { attempts } = await client.job(job.id);
    const worker = async () => (await workers()).find(({ name }) => name === attempts[0].worker);
    await pool.stop('SIGKILL');
    // Longer than any other worker's lease.
    await slowly(async () => Date.now() - Date.parse((await worker()).lastSeenAt) > 18_000);
    await startPool();
    await slowly(async () => (await worker()).online);
    expect(await slurm.jobs()).toEqual(before);
    expect((await client.job(job.id)).attempts).toMatchObject([{ status: 'running' }]);

    // This keeps the stack up.
    writeFileSync(join(settings.SHIFTWORK_HOME, 'users', String(process.pid)), '');
    expect((await runCli(['slurm', 'down'], settings)).status).toBe(0);
    expect(await pool.ended).toBe(0);
    expect((await slurm.jobs()).map(({ name }) => name)).toEqual(['stranger']);
    const refusal = new Client({ url: stack.url, token }).jobs();
    await expect(refusal).rejects.toMatchObject({ problem: { status: 401 } });
    expect((await client.job(job.id)).status).toBe('queued');

    await startPool();
    await slowly(async () => noted('last', 'resumed').length > 0);
    await client.cancel(job.id);
    await untilNoAllocation();
  });

  it('clears up after a pool that was killed', async () => {
    await slurm.run('scontrol', 'update', 'PartitionName=gpu', 'State=DOWN');
    const job = await client.submit(script(FOREVER));
    await untilWaitingFor(job.id, /is pending/);
    await pool.stop('SIGKILL');
    expect((await runCli(['slurm', 'down', 'gpu'], settings)).status).toBe(0);
    expect((await slurm.jobs()).map(({ name }) => name)).toEqual(['stranger']);
    expect((await client.admin.tokens()).items.map(({ role }) => role)).toEqual(['admin']);
    expect(existsSync(inPool('token'))).toBe(false);
  });

  it('starts no second database in a home that another login node is using', async () => {
    const home = temporaryFolder({ 'stack.json': JSON.stringify({ ...stack, host: 'login2' }) });
    const { status, stderr } = await runCli(['ls'], { SHIFTWORK_HOME: home });
    expect([status, stderr]).toEqual([1, expect.stringContaining('runs on login2. Log in there')]);
    expect(existsSync(join(home, 'postgres'))).toBe(false);
  });
});
