import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isAlive } from '@shiftwork/embedded';
import { Redis } from 'ioredis';
import { temporaryFolder } from '../support/folders';
import { startRedis } from '../support/servers';
import { until } from '../support/waiting';
import { LEASE_SECONDS, postgresPidOf } from './cluster';

const OUTAGE_MS = 2000;

function isRunner(pid: number): boolean {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('runner.js');
  } catch {
    return false;
  }
}

function killRunners({ servers, workers }) {
  const runners = [...servers, ...workers].flatMap(({ family }) => family).filter(isRunner);
  runners.filter(isAlive).forEach((pid) => process.kill(pid, 'SIGKILL'));
}

/** Nothing that a killed process started may live on. */
async function killAndRestart(service) {
  const { family } = service;
  await service.process.stop('SIGKILL');
  await until(() => !family.some(isAlive));
  await service.start();
}

/** Each fault returns once it has passed. `random` chooses among equal victims. */
const EVERYWHERE = {
  'runners killed': killRunners,
  'supervisor killed': ({ workers }, random) => killAndRestart(random.pick(workers)),
  'api or whole stack killed': ({ servers }, random) => killAndRestart(random.pick(servers)),

  async 'PostgreSQL killed'(cluster) {
    const pid = postgresPidOf(cluster);
    process.kill(pid, 'SIGKILL');
    await until(() => !isAlive(pid));
  },

  async 'supervisor frozen past its lease'({ workers }, random) {
    const { child } = random.pick(workers).process;
    child.kill('SIGSTOP');
    await sleep(1000 * (LEASE_SECONDS + 2));
    child.kill('SIGCONT');
  },

  async 'checkpoints and parcels corrupted'(cluster) {
    for (const key of await cluster.store.list('scratch')) {
      const garbage = Buffer.alloc((await cluster.store.sizeOf(key)) ?? 0, 7);
      await cluster.store.moveIn(key, join(temporaryFolder({ garbage }), 'garbage'));
    }
    killRunners(cluster);
  },
};

const ON_OWN_DISK = {
  async 'disk full'({ disk }) {
    disk.fill();
    await sleep(OUTAGE_MS);
    disk.empty();
  },
};

const IN_PRODUCTION = {
  async 'Redis killed'(cluster) {
    await cluster.redis.stop();
    await sleep(OUTAGE_MS);
    cluster.redis = await startRedis(cluster.redis.port);
  },

  async 'Redis flushed'(cluster) {
    const redis = new Redis(cluster.redis.url);
    for (let flush = 0; flush < 100; flush += 1) {
      await Promise.all([redis.flushall(), sleep(OUTAGE_MS / 100)]);
    }
    await redis.quit();
  },

  async 'S3 away'({ proxy }) {
    proxy.setAway(true);
    await sleep(OUTAGE_MS);
    proxy.setAway(false);
  },
};

export function faultsOf(cluster) {
  return {
    ...EVERYWHERE,
    ...(cluster.disk.isMounted && ON_OWN_DISK),
    ...(cluster.redis && IN_PRODUCTION),
  };
}
