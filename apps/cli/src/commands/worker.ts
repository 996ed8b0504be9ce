import { InputError } from '@shiftwork/protocol';
import { createLogger } from '../services/logger';
import { readSettings, workerSettings } from '../services/settings';
import { exitSoon, stopSignal, untilAborted } from '../services/signals';
import { startSupervisor } from '../services/supervisor';
import { findStack } from '../stack/record';

export interface WorkerOptions {
  name: string;
  slots: number;
  gpus: string;
  pool?: string;
  mount?: string[];
  passEnv?: string[];
  allowCommands?: boolean;
}

export async function worker({ allowCommands = false, ...machine }: WorkerOptions): Promise<void> {
  const { url, token, queueUrl } = await findServer();
  const logger = createLogger('info');
  const supervisor = await startSupervisor(
    { url, token, queueUrl, logger, ...machine },
    allowCommands,
  );
  const stopping = stopSignal();
  logger.info({ url, ...machine }, 'The worker is ready');
  await Promise.race([stopping, supervisor.refused].map(untilAborted));
  await supervisor.stop();
  exitSoon();
  supervisor.refused.throwIfAborted();
}

async function findServer(): Promise<{ url: string; token: string; queueUrl: string }> {
  if (process.env.SHIFTWORK_URL) {
    const settings = readSettings(workerSettings);
    const { SHIFTWORK_URL: url, SHIFTWORK_TOKEN: token, SHIFTWORK_QUEUE_URL: queueUrl } = settings;
    return { url, token, queueUrl };
  }
  const stack = await findStack();
  if (!stack) {
    const settings = 'SHIFTWORK_URL, SHIFTWORK_TOKEN and SHIFTWORK_QUEUE_URL';
    throw new InputError(`There is no server to work for. Set ${settings}, or run "shiftwork up".`);
  }
  return stack;
}
