import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError, label } from '@shiftwork/protocol';
import { Supervisor, type SupervisorSettings } from '@shiftwork/supervisor';
import { inHome, packaged } from '../paths';
import { loadCatalog, runnerArguments } from './plugins';
import { readSettings, tuningSettings } from './settings';

type Given = Pick<
  SupervisorSettings,
  'url' | 'token' | 'queueUrl' | 'name' | 'pool' | 'slots' | 'gpus' | 'logger'
> & { mount?: string[]; passEnv?: string[] };

export async function startSupervisor(given: Given, allowCommands: boolean): Promise<Supervisor> {
  const tuning = readSettings(tuningSettings);
  const executions = allowCommands ? ['compute', 'command'] : ['compute'];
  const catalog = await loadCatalog();
  const kinds = catalog.kinds.filter(({ execution }) => executions.includes(execution));
  const supervisor = new Supervisor({
    ...given,
    mounts: Object.fromEntries((given.mount ?? []).map(readMount)),
    passEnv: given.passEnv ?? [],
    kinds: kinds.map(({ name }) => name),
    folder: inHome('worker'),
    cacheBytes: tuning.SHIFTWORK_CACHE_SIZE,
    runnerPath: packaged('dist/runner.js'),
    runnerArguments: await runnerArguments(),
    checkpointSeconds: tuning.SHIFTWORK_CHECKPOINT_SECONDS,
    graceSeconds: tuning.SHIFTWORK_GRACE_SECONDS,
  });
  await supervisor.start();
  return supervisor;
}

function readMount(written: string): [name: string, path: string] {
  const [, name = '', path = ''] = /^([^=]+)=(.+)$/.exec(written) ?? [];
  if (!label.safeParse(name).success) {
    throw new InputError(`A mount needs NAME=PATH, as in data=/mnt/data, but is "${written}".`);
  }
  if (!existsSync(path)) {
    throw new InputError(`The mount "${name}" names ${path}, which does not exist.`);
  }
  return [name, resolve(path)];
}
