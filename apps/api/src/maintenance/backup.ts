import { text } from 'node:stream/consumers';
import { migrations } from '@shiftwork/migrations';
import { InputError } from '@shiftwork/protocol';
import { openStore, type Store } from '@shiftwork/storage';
import type { EntityManager } from 'typeorm';
import { z } from 'zod';
import { MAINTENANCE, takeLongTurn } from '../database/locks';
import { openDatabase } from '../database/open';
import type { ApiSettings } from '../platform/settings';
import { Copier, readWhole } from './copier';
import { dumpTable, lastingTables, loadTable } from './tables';

type Installation = Pick<ApiSettings, 'databaseUrl' | 'storage' | 'stagingFolder' | 'logger'>;

const INDEX_KEY = 'backup.json';

const indexSchema = z.object({
  version: z.literal(1),
  /** How many migrations the database had been through. */
  migrations: z.number().max(migrations.length),
  /** Each table's dump is `tables/HASH`. */
  tables: z.array(z.object({ name: z.string().regex(/^\w+$/), sha256: z.string() })),
});
type Index = z.output<typeof indexSchema>;

/** Takes a snapshot of a running or stopped installation. A repeat copies only the new files. */
export async function backUp(installation: Installation, location: string): Promise<void> {
  const [source, target] = await Promise.all([
    openStore(installation.storage),
    openStore(location),
  ]);
  const copier = await Copier.open(installation, target);
  // With no migrations, since the server that uses it may be of an earlier release.
  const database = await openDatabase(installation.databaseUrl, []);
  try {
    const index = await database.transaction('REPEATABLE READ', async (snapshot) => {
      await takeLongTurn(snapshot, MAINTENANCE);
      const applied = await snapshot.query<unknown[]>('SELECT FROM migrations');
      if (applied.length === 0) {
        throw new InputError('The database is empty. Check SHIFTWORK_HOME or its URL.');
      }
      // First, since running jobs will soon replace the checkpoints that the snapshot names.
      await copier.copyFiles(source, 'scratch');
      const tables: Index['tables'] = [];
      for (const name of await lastingTables(snapshot)) {
        tables.push({ name, sha256: await copier.write(dumpTable(snapshot, name), tableKey) });
      }
      await copier.copyFiles(source, 'artifacts');
      return { version: 1, migrations: applied.length, tables };
    });
    // The index comes last, so a backup that breaks off leaves the one before it whole.
    await copier.write([Buffer.from(JSON.stringify(index))], () => INDEX_KEY);
    const current = index.tables.map(({ sha256 }) => tableKey(sha256));
    await target.delete((await target.list('tables')).filter((key) => !current.includes(key)));
  } finally {
    await database.destroy();
  }
}

/** Fills an empty installation. Its next start runs any migrations that came after the backup. */
export async function restore(installation: Installation, location: string): Promise<void> {
  const [source, target] = await Promise.all([
    openStore(location),
    openStore(installation.storage),
  ]);
  const index = await readIndex(source, location);
  const database = await openDatabase(
    installation.databaseUrl,
    migrations.slice(0, index.migrations),
  );
  try {
    await database.transaction(async (transaction) => {
      await takeLongTurn(transaction, MAINTENANCE);
      await requireEmpty(transaction, index);
      await (await Copier.open(installation, target)).copyFiles(source, 'artifacts', 'scratch');
      await transaction.query(`TRUNCATE ${index.tables.map(({ name }) => name).join()} CASCADE`);
      for (const { name, sha256 } of index.tables) {
        await loadTable(transaction, name, await readWhole(source, tableKey(sha256)));
      }
      await requeueRunningJobs(transaction);
    });
  } finally {
    await database.destroy();
  }
}

function tableKey(sha256: string): string {
  return `tables/${sha256}`;
}

async function readIndex(source: Store, location: string): Promise<Index> {
  const bytes = await source.read(INDEX_KEY);
  if (!bytes) {
    throw new InputError(`${location} has no ${INDEX_KEY}. Give what "shiftwork backup" wrote to.`);
  }
  const index = indexSchema.safeParse(JSON.parse(await text(bytes))).data;
  if (!index) {
    throw new InputError('A later release made this backup. Upgrade Shiftwork to restore it.');
  }
  return index;
}

async function requireEmpty(transaction: EntityManager, index: Index): Promise<void> {
  const used = await transaction.query<unknown[]>(
    `SELECT WHERE EXISTS (SELECT FROM jobs) OR EXISTS (SELECT FROM artifacts)
       OR (SELECT count(*) FROM migrations) > $1`,
    [index.migrations],
  );
  if (used.length > 0) {
    throw new InputError(
      'The database is in use. Restore into a new one, or a new SHIFTWORK_HOME.',
    );
  }
}

async function requeueRunningJobs(transaction: EntityManager): Promise<void> {
  await transaction.query(`
    UPDATE attempts SET status = 'stopped', finished_at = now() WHERE status = 'running';
    UPDATE jobs SET status = 'queued' WHERE status = 'running' AND execution <> 'controller'`);
}
