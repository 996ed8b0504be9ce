// Shows that memory stays flat over a long training run.
import { Contender } from './contender';
import { mebibytesOf } from './memory';
import { prepareFiles, printRow } from './setting';

const STEPS = 2000;
const STEPS_PER_ROW = 250;

const workload = { work: 'training', model: 'resnet20', batchSize: 2 } as const;
const engine = await Contender.engine({ ...workload, threads: 1, folder: prepareFiles() });
printRow('Steps', 'Resident, MiB', 'Peak, MiB');
for (let steps = STEPS_PER_ROW; steps <= STEPS; steps += STEPS_PER_ROW) {
  await engine.take(STEPS_PER_ROW);
  printRow(steps, mebibytesOf(engine.pid, 'VmRSS'), mebibytesOf(engine.pid, 'VmHWM'));
}
await engine.stop();
