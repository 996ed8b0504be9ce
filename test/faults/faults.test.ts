import { isAlive } from '@shiftwork/embedded';
import { collect } from '@shiftwork/kit';
import { isFinal } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { describe, expect, it, onTestFailed, onTestFinished } from 'vitest';
import { REDIS, SEAWEED } from '../support/servers';
import { until } from '../support/waiting';
import { embeddedCluster, productionCluster } from './cluster';
import { faultsOf } from './faults';

// By default each mode meets each fault once. `npm run test:faults` asks for more.
const FAULTS_PER_MODE = Number(process.env.FAULTS ?? 0) / 2;
const SEED = Number(process.env.FAULTS_SEED ?? 0);
const JOBS_IN_FLIGHT = 2;

const spec = {
  kind: 'federated.train',
  retries: 100,
  inputs: { data: { from: 'builtin:fashion-mnist-sample', range: [0, 600] } },
  params: { architecture: 'mlp', partition: { name: 'iid', clients: 4 }, rounds: 12 },
};

async function recordOf(client, id) {
  const { status, error, summary, outputs } = await client.wait(id);
  const points = (await client.metrics(id)).items.map(({ key, step, value }) => [key, step, value]);
  const events = await collect(client.events(id));
  const endings = events.filter(
    ({ type, data }) => type === 'status' && isFinal(data.status),
  ).length;
  return { status, error, summary, outputs, points, endings };
}

/** Keeps jobs in flight, and returns once one of them is in the middle of its work. */
async function keepBusy(client, submitted) {
  await until(async () => {
    const { items } = await client.jobs({ status: ['queued', 'running'] });
    if (
      items.length < JOBS_IN_FLIGHT ||
      items.every(({ waitingFor }) => waitingFor?.startsWith('Trying again'))
    ) {
      submitted.push((await client.submit(spec)).id);
    }
    return items.some(({ status, progress }) => status === 'running' && progress?.done > 0);
  });
}

async function survive(startCluster) {
  const cluster = await startCluster();
  const services = [...cluster.workers, ...cluster.servers];
  // A crash shows first as a client's failure to connect, which hides its cause.
  onTestFailed(() => {
    services.forEach(({ name, process }) => console.log(`${name} wrote:\n${process.stderr}`));
  });
  onTestFinished(async () => {
    await Promise.all(services.map(({ process }) => process.stop('SIGKILL')));
    await cluster.stop();
  });
  const random = Random.keyed(SEED, 'faults');
  const [client] = cluster.clients;
  const undisturbed = await recordOf(client, (await client.submit(spec)).id);
  expect(undisturbed).toMatchObject({ status: 'succeeded', endings: 1 });

  const faults = Object.entries(faultsOf(cluster));
  const plan = random.shuffle([...faults]);
  while (plan.length < FAULTS_PER_MODE) {
    plan.push(random.pick(faults));
  }
  const submitted = [];
  for (const [index, [name, inject]] of plan.entries()) {
    await keepBusy(random.pick(cluster.clients), submitted);
    console.log(`Fault ${index + 1} of ${plan.length}: ${name}`);
    await inject(cluster, random);
  }

  let attempts = 0;
  for (const id of submitted) {
    expect(await recordOf(client, id)).toEqual(undisturbed);
    attempts += (await client.job(id)).attempts.length;
  }
  console.log(`${submitted.length} jobs took ${attempts} attempts.`);
  expect(attempts).toBeGreaterThan(submitted.length);
  await expectCleanEnd(services);
}

async function expectCleanEnd(services) {
  const processes = services.flatMap(({ family }) => family);
  for (const { name, process } of services) {
    expect(process.child.exitCode, `${name} has crashed:\n${process.stderr}`).toBeNull();
    await process.stop();
    expect(await process.ended, process.stderr).toBe(0);
  }
  await until(() => !processes.some(isAlive));
}

const timeout = 600_000 + 30_000 * FAULTS_PER_MODE;

describe.runIf(process.platform === 'linux')('no job is lost, doubled or changed by faults', () => {
  it('in the embedded stack', { timeout }, () => survive(embeddedCluster));
  it.skipIf(!REDIS || !SEAWEED)('in production, with two api replicas', { timeout }, () =>
    survive(productionCluster),
  );
});
