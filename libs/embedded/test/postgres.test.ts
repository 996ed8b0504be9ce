import { chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { until } from '../../../test/support/waiting';
import { isAlive, startPostgres } from '../src';

async function query(connectionString, sql) {
  const client = new pg.Client({ connectionString });
  await client.connect();
  return client.query(sql).finally(() => client.end());
}

const pidIn = (folder) =>
  Number.parseInt(readFileSync(join(folder, 'data/postmaster.pid'), 'utf8'));

it('runs below a private folder, wants its password, and survives being orphaned or killed', async () => {
  const parent = temporaryFolder();
  chmodSync(parent, 0o700);
  const folder = join(parent, 'a name with spaces');
  const orphan = await startPostgres(folder);
  await query(orphan.url, 'CREATE TABLE kept AS SELECT 7 AS value');
  const wrong = orphan.url.replace(/:\w+@/, ':wrong@');
  await expect(query(wrong, 'SELECT 1')).rejects.toThrow(/password authentication failed/);

  const orphanPid = pidIn(folder);
  const last = await startPostgres(folder);
  expect(isAlive(orphanPid)).toBe(false);
  const killedPid = pidIn(folder);
  process.kill(killedPid, 'SIGKILL');
  await until(() => !isAlive(killedPid));
  await until(() => query(last.url, 'SELECT 1').catch(() => false));

  const lastPid = pidIn(folder);
  expect((await query(last.url, 'SELECT value FROM kept')).rows).toEqual([{ value: 7 }]);
  await last.stop();
  expect(isAlive(lastPid)).toBe(false);
});
