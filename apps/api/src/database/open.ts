import { migrations as allMigrations } from '@shiftwork/migrations';
import { InputError, messageOf } from '@shiftwork/protocol';
import { outlastLostConnections } from '@shiftwork/queue';
import pg from 'pg';
import { DataSource, DefaultNamingStrategy } from 'typeorm';
import { entities } from './entities';
import { takeLongTurn } from './locks';

class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

/** Connects, and brings the schema up to date. */
export async function openDatabase(url: string, migrations = allMigrations): Promise<DataSource> {
  outlastLostConnections();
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
    // An api that freezes or is cut off must not keep its locks from the others.
    extra: { keepAlive: true, idle_in_transaction_session_timeout: 60_000 },
  });
  try {
    await database.initialize();
  } catch (error) {
    const cure = 'Check SHIFTWORK_DATABASE_URL.';
    throw new InputError(`PostgreSQL cannot be reached (${messageOf(error)}). ${cure}`);
  }
  await database.transaction(async (transaction) => {
    await takeLongTurn(transaction, 'migrations');
    await database.runMigrations();
  });
  return database;
}
