import { startPostgres } from '@shiftwork/embedded';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { outlastLostConnections } from '../src';

it('outlasts the loss of a connection that nobody listens to, and fails its queries', async () => {
  const server = await startPostgres(temporaryFolder());
  onTestFinished(() => server.stop());
  outlastLostConnections();
  const [unheard, heard] = [new pg.Client(server.url), new pg.Client(server.url)];
  await Promise.all([unheard.connect(), heard.connect()]);
  const ended = new Promise((resolve) => unheard.once('end', resolve));
  const error = new Promise((resolve) => heard.on('error', resolve));

  // An uncaught error would fail the whole run.
  await server.stop();
  await ended;
  expect(await error).toMatchObject({ code: '57P01' });
  await expect(unheard.query('SELECT 1')).rejects.toThrow(/not queryable/);
});
