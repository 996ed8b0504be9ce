import { migrations as allMigrations } from '@shiftwork/migrations';
import { requireSessions } from '@shiftwork/queue';
import { InputError, messageOf } from '@shiftwork/util';
import pg from 'pg';
import { DataSource, DefaultNamingStrategy } from 'typeorm';
import { PooledClient } from './client';
import { entities } from './entities';
import { takeLongLock } from './locks';
import { wakingAtCommit } from './notify';
import { PROBING } from './probes';

// An api that freezes or is cut off must not keep its locks from the others. PgBouncer would refuse
// this as a start-up option.
const onConnect = (client: pg.ClientBase) =>
  client.query(`SET idle_in_transaction_session_timeout = '60s'`);

/** A new connection costs PostgreSQL a process, and must plan each prepared statement again. */
const IDLE_MS = 300_000;

class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

/** Connects, and brings the schema up to date. */
export async function openDatabase(url: string, migrations = allMigrations): Promise<DataSource> {
  const database = new DataSource({
    type: 'postgres',
    driver: pg,
    url,
    entities,
    migrations,
    namingStrategy: new SnakeCaseColumns(),
    installExtensions: false,
    parseInt8: true,
    poolSize: 16,
    connectTimeoutMS: 10_000,
    extra: { ...PROBING, Client: PooledClient, onConnect, idleTimeoutMillis: IDLE_MS },
  });
  try {
    await requireSessions(url);
    await database.initialize();
  } catch (error) {
    if (error instanceof InputError) {
      throw error;
    }
    const cure = 'Check SHIFTWORK_DATABASE_URL.';
    throw new InputError(`PostgreSQL cannot be reached (${messageOf(error)}). ${cure}`);
  }
  database.subscribers.push(wakingAtCommit);
  await database.transaction(async (transaction) => {
    await takeLongLock(transaction, 'migrations');
    await database.runMigrations();
  });
  return database;
}
