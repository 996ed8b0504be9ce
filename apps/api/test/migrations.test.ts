import { startPostgres } from '@shiftwork/embedded';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { openDatabase } from '../src/database/open';

let postgres;
let databases;

beforeAll(async () => {
  postgres = await startPostgres(temporaryFolder());
  databases = await Promise.all([openDatabase(postgres.url), openDatabase(postgres.url)]);
});

afterAll(async () => {
  await Promise.all(databases.map((database) => database.destroy()));
  await postgres.stop();
});

it('runs each migration once when two servers start together', async () => {
  const [database] = databases;
  const applied = await database.query('SELECT name FROM migrations ORDER BY id');
  expect(applied.map(({ name }) => name)).toEqual(database.migrations.map(({ name }) => name));
});

it('gives every entity the columns that it declares', async () => {
  const { upQueries } = await databases[0].driver.createSchemaBuilder().log();
  // Indexes and constraints are declared in the migrations alone.
  const differences = upQueries
    .map(({ query }) => query)
    .filter((query) => !/INDEX|CONSTRAINT/.test(query));
  expect(differences).toEqual([]);
});
