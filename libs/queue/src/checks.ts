import { Redis } from 'ioredis';
import pg from 'pg';

const PATIENCE_MS = 5000;

export async function checkRedis(url: string): Promise<string[]> {
  const redis = new Redis(url, {
    lazyConnect: true,
    retryStrategy: null,
    commandTimeout: PATIENCE_MS,
  });
  let cause: unknown;
  redis.on('error', (error) => (cause = error));
  try {
    await redis.connect();
    const [, policy = 'noeviction'] =
      /^maxmemory_policy:(\S+)/m.exec(await redis.info('memory')) ?? [];
    const warning = `Redis may evict messages (${policy}), which delays jobs. Set maxmemory-policy to noeviction.`;
    return policy === 'noeviction' ? [] : [warning];
  } catch (error) {
    throw cause ?? error;
  } finally {
    redis.disconnect();
  }
}

export async function checkPostgres(connectionString: string): Promise<string[]> {
  const client = new pg.Client({ connectionString, connectionTimeoutMillis: PATIENCE_MS });
  client.on('error', () => {});
  await client.connect();
  await client.end();
  return [];
}
