import { randomUUID } from 'node:crypto';
import { startPostgres } from '@shiftwork/embedded';
import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { REDIS, startRedis } from '../../../test/support/servers';
import { until } from '../../../test/support/waiting';
import { WorkerQueues } from '../src';

const backends = [
  { name: 'PostgreSQL', isInstalled: true, start: () => startPostgres(temporaryFolder()) },
  { name: 'Redis', isInstalled: Boolean(REDIS), start: startRedis },
];

const envelope = (id: number) => ({
  id: String(id),
  message: { type: 'start', lease: `lease ${id}` } as const,
});

for (const { name, isInstalled, start } of backends) {
  describe.skipIf(!isInstalled)(`worker queues on ${name}`, () => {
    let server;
    const opened = [];

    function open() {
      opened.push(new WorkerQueues(server.url, () => {}));
      return opened.at(-1);
    }

    async function listen(worker) {
      const leases = [];
      await open().consume(worker, ({ lease }) => leases.push(lease));
      return leases;
    }

    beforeAll(async () => (server = await start()) && undefined);
    afterEach(() => Promise.all(opened.splice(0).map((queues) => queues.close())));
    afterAll(() => server.stop());

    it('gives each worker its own messages only', async () => {
      const [first, second] = [randomUUID(), randomUUID()];
      const received = [await listen(first), await listen(second)];
      await open().send(first, [envelope(1), envelope(2)]);
      await open().send(second, [envelope(3)]);
      await until(() => received.flat().length === 3);
      expect(received.map((leases) => leases.sort())).toEqual([
        ['lease 1', 'lease 2'],
        ['lease 3'],
      ]);
    });

    it('keeps a message until its worker listens, and drops a repeat of it', async () => {
      const worker = randomUUID();
      const sender = open();
      await sender.send(worker, [envelope(1)]);
      await sender.send(worker, [envelope(1), envelope(2)]);
      const leases = await listen(worker);
      await until(() => leases.includes('lease 2'));
      expect(leases.sort()).toEqual(['lease 1', 'lease 2']);
    });

    it('forgets the messages of a removed queue', async () => {
      const worker = randomUUID();
      const sender = open();
      await sender.send(worker, [envelope(1)]);
      await sender.remove(worker);
      await sender.send(worker, [envelope(2)]);
      const leases = await listen(worker);
      await until(() => leases.length > 0);
      expect(leases).toEqual(['lease 2']);
    });

    it('fails a send while its server is away, so that the sender keeps the message', async () => {
      const doomed = await start();
      const queues = new WorkerQueues(doomed.url, () => {});
      await queues.send('worker', [envelope(1)]);
      await doomed.stop();
      await expect(queues.send('worker', [envelope(2)])).rejects.toThrow();
      await expect(queues.send('worker', [envelope(2)])).rejects.toThrow();
      await queues.close();
    });
  });
}

it('refuses a URL of another scheme', () => {
  expect(() => new WorkerQueues('amqp://localhost', () => {})).toThrow(/starts with redis:/);
});
