import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { hashFile } from '@shiftwork/archives';
import { collect, defineTask, implement } from '@shiftwork/job-runtime';
import { Catalog, defineKind, resolveSpec } from '@shiftwork/spec';
import { InputError, range } from '@shiftwork/util';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { temporaryFolder } from '../../../test/support/folders';
import { Attempt } from '../src/attempt';
import { Loan } from '../src/loan';
import { openSession } from '../src/session';

const empty = z.strictObject({});
const kind = defineKind({
  name: 'test',
  description: '',
  execution: 'compute',
  inputs: empty,
  params: empty,
  outputs: {},
});
const folder = temporaryFolder();

/** Stands where the supervisor and the server would, so that a test can choose every delay and loss. */
class World {
  blobs = new Map();
  saved = new Map();
  counts = {};
  onDispatch = () => {};

  constructor(
    private readonly implementation,
    private readonly checkpointSeconds = 1000,
  ) {}

  session(worker) {
    const finishedTasks = [...this.saved.values()].filter(({ isFinished }) => isFinished);
    const spec = resolveSpec({ kind: 'test' }, new Catalog([kind]));
    const booking = { threads: 1, memory: 0, gpus: [] };
    const places = { scratchFolder: folder, cacheFolder: folder, files: {} };
    const assignment = {
      ...places,
      spec,
      booking,
      worker,
      finishedTasks,
      checkpoint: null,
      checkpointSeconds: this.checkpointSeconds,
    };
    return openSession(assignment, this.supervisor(), [this.implementation], () => false);
  }

  private supervisor() {
    return {
      handOverFile: async (_, path) => {
        const blob = await hashFile(path);
        this.blobs.set(blob.sha256, readFileSync(path));
        return blob;
      },
      fetchScratch: async ({ sha256 }) => {
        const path = join(folder, randomUUID());
        return this.blobs.has(sha256)
          ? (writeFileSync(path, this.blobs.get(sha256)), path)
          : undefined;
      },
      discardPayload: async ({ path, sha256 }) => (path ? rmSync(path) : this.blobs.delete(sha256)),
      saveTask: async (saved) => void this.saved.set(saved.key, saved),
      findSavedTask: async (key) => this.saved.get(key),
      wantHelpers: async () => {},
      dispatch: async (loan, orders) => this.onDispatch(loan, orders),
      recordTasks: { asEvent: (counts) => (this.counts = counts) },
      log: { asEvent() {} },
    };
  }
}

/** Runs a job with one helper for each fate, which says what becomes of the orders that it gets. */
function runWith(world, fates) {
  const attempt = new Attempt(world.session('own'));
  const loans = fates.map((_, index) => new Loan(world.session(`helper ${index}`)));
  let helpers = fates.map((_, index) => ({ loan: String(index), worker: `helper ${index}` }));
  const tell = (replies) => {
    replies.forEach((reply) => attempt.helpers.receiveReply(reply));
    attempt.helpers.set(helpers);
  };
  const serve = async (loan, order) => {
    const fate = fates[loan][order.number % fates[loan].length];
    await sleep(fate === 'late' ? 30 : 0);
    if (fate === 'leaves') {
      helpers = helpers.filter((helper) => helper.loan !== loan);
      tell([]);
    } else if (fate === 'fails') {
      tell([{ number: order.number, error: { code: 'internal', message: 'out of memory' } }]);
    } else if (fate !== 'silent') {
      const reply = await loans[loan].run(order);
      tell(fate === 'twice' ? [reply, reply] : [reply]);
    }
  };
  world.onDispatch = (loan, orders) => orders.forEach((order) => void serve(loan, order));
  tell([]);
  return attempt.run();
}

function mapping(count, run, shared = 0) {
  const task = defineTask({
    name: 'task',
    setup: async () => {},
    run: (_, ...rest) => run(...rest),
  });
  const seen = [];
  const implementation = implement(kind, {
    tasks: [task],
    async run(job) {
      seen.splice(0, Infinity, ...(await collect(job.map(task, range(count), shared))));
      return {};
    },
  });
  return { implementation, seen };
}

it('gives every result once and in order, whatever the helpers do', async () => {
  const fate = fc.constantFrom('answers', 'answers', 'late', 'twice', 'fails', 'leaves', 'silent');
  const fates = fc.array(fc.array(fate, { minLength: 1, maxLength: 4 }), { maxLength: 3 });
  const property = fc.asyncProperty(fc.nat(30), fates, async (count, given) => {
    const { implementation, seen } = mapping(count, (item, shared) => sleep(8, item * shared), 3);
    const world = new World(implementation);
    expect((await runWith(world, given)).status).toBe('succeeded');
    expect(seen).toEqual(range(count).map((item) => 3 * item));
    expect(Object.values(world.counts).reduce((sum, own) => sum + own, 0)).toBe(count);
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

it('sends large values as files, and leaves none behind', async () => {
  const shared = new Float32Array(20_000).fill(0.1);
  const { implementation, seen } = mapping(
    6,
    (item, weights) =>
      sleep(
        60,
        weights.map((weight) => weight + (item % 2)),
      ),
    shared,
  );
  const world = new World(implementation);
  await runWith(world, [['answers']]);
  expect(seen).toEqual(range(6).map((item) => shared.map((weight) => weight + (item % 2))));
  expect(world.counts['helper 0']).toBeGreaterThan(0);
  expect(world.blobs.size).toBe(0);
  await expect.poll(() => readdirSync(folder)).toEqual([]);
});

it('holds only a bounded number of results while the first one is late', async () => {
  let furthest = 0;
  let furthestMeanwhile;
  const { implementation } = mapping(100, async (item) => {
    furthest = Math.max(furthest, item);
    if (item === 0) {
      await expect.poll(() => furthest).toBeGreaterThanOrEqual(15);
      await sleep(100);
      furthestMeanwhile = furthest;
    }
  });
  await runWith(new World(implementation), [['answers']]);
  expect(furthestMeanwhile).toBe(15);
});

it("keeps long tasks' results and checkpoints for the next attempt", async () => {
  const steps = [];
  let isFirstAttempt = true;
  const { implementation, seen } = mapping(3, async (item, _, context) => {
    for (let step = (await context.restore()) ?? 0; step < 2; step += 1) {
      if (isFirstAttempt && item === 1 && step === 1) {
        throw new InputError('interrupted');
      }
      steps.push(`${item}.${step}`);
      await context.checkpoint(step + 1);
    }
    return item;
  });
  const world = new World(implementation, 0);
  expect(await runWith(world, [])).toEqual({
    status: 'failed',
    error: { code: 'input', message: 'interrupted' },
  });
  isFirstAttempt = false;
  await runWith(world, []);
  expect(seen).toEqual([0, 1, 2]);
  expect(steps).toEqual(['0.0', '0.1', '1.0', '1.1', '2.0', '2.1']);
});
