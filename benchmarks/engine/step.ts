// The engine's side of steps.ts. It takes as many steps as each line of its input says.
import { createInterface } from 'node:readline';
import { Device } from '@shiftwork/engine';
import type { Settings, Turn } from '../contender';
import { stepOf } from './workloads';

const settings = JSON.parse(process.argv[2] ?? '') as Settings;
const step = stepOf(settings, settings.folder, new Device({ threads: settings.threads }));

for await (const line of createInterface(process.stdin)) {
  const [start, cpuStart] = [performance.now(), process.cpuUsage()];
  const losses: number[] = [];
  while (losses.length < Number(line)) {
    losses.push(await step());
  }
  const { user, system } = process.cpuUsage(cpuStart);
  const seconds = (performance.now() - start) / 1000;
  console.log(
    JSON.stringify({ seconds, cpuSeconds: (user + system) / 1e6, losses } satisfies Turn),
  );
}
