import { Supervisor, type SupervisorSettings } from '@shiftwork/supervisor';
import { inHome, packaged } from '../paths';
import { catalog } from './catalog';
import { readSettings, tuningSettings } from './settings';

type Given = Pick<
  SupervisorSettings,
  'url' | 'token' | 'queueUrl' | 'name' | 'pool' | 'slots' | 'gpus' | 'logger'
>;

export async function startSupervisor(given: Given, allowCommands: boolean): Promise<Supervisor> {
  const tuning = readSettings(tuningSettings);
  const executions = allowCommands ? ['compute', 'command'] : ['compute'];
  const kinds = catalog.kinds.filter(({ execution }) => executions.includes(execution));
  const supervisor = new Supervisor({
    ...given,
    kinds: kinds.map(({ name }) => name),
    folder: inHome('worker'),
    runnerPath: packaged('dist/runner.js'),
    checkpointSeconds: tuning.SHIFTWORK_CHECKPOINT_SECONDS,
    graceSeconds: tuning.SHIFTWORK_GRACE_SECONDS,
  });
  await supervisor.start();
  return supervisor;
}
