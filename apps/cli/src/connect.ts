import { Client } from '@shiftwork/client';
import { clientSettings, readSettings } from './services/settings';
import { borrowStack } from './stack/borrow';

export interface Server {
  client: Client;
  url: string;
  isEmbedded: boolean;
  release(options: { keep: boolean }): Promise<void>;
}

/** Long enough to follow a job through a restart of its server. */
const RETRY_SECONDS = 60;

/** The server that SHIFTWORK_URL names, or else the embedded stack. */
export async function connect(): Promise<Server> {
  if (!process.env.SHIFTWORK_URL) {
    const stack = await borrowStack();
    return { ...stack, isEmbedded: true, client: new Client(stack) };
  }
  const { SHIFTWORK_URL: url, SHIFTWORK_TOKEN: token } = readSettings(clientSettings);
  // A wrong address should be told at once.
  await new Client({ url, token, retrySeconds: 1 }).jobs({ limit: 1 });
  const client = new Client({ url, token, retrySeconds: RETRY_SECONDS });
  return { client, url, isEmbedded: false, release: () => Promise.resolve() };
}

/** Lends the server for one piece of work. */
export async function withServer<Result>(
  work: (server: Server) => Promise<Result>,
): Promise<Result> {
  const server = await connect();
  try {
    return await work(server);
  } finally {
    await server.release({ keep: false });
  }
}
