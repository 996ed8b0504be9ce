import { existsSync } from 'node:fs';
import { lstat, mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { Supervisor, type SupervisorSettings } from '@shiftwork/supervisor';
import { InputError } from '@shiftwork/util';
import { type GpuOffer, offerGpus } from '../gpu/offer';
import { readMounts } from '../mounts';
import { inHome, packaged } from '../paths';
import { readSettings, tuningSettings } from '../settings';
import { type Granted, readGranted } from '../slurm/granted';
import { kindsForWorker, runnerArguments } from './plugins';

type Given = Pick<
  SupervisorSettings,
  | 'url'
  | 'serverHost'
  | 'token'
  | 'queueUrl'
  | 'name'
  | 'pool'
  | 'slots'
  | 'logger'
  | 'isEmbedded'
  | 'store'
> & { gpus: string; mount?: string[]; passEnv?: string[]; scratch?: string };

export async function startSupervisor(given: Given, allowCommands: boolean): Promise<Supervisor> {
  const tuning = readSettings(tuningSettings);
  const kinds = await kindsForWorker(allowCommands);
  const granted = readGranted();
  const { gpus, faults, warnings } = await offerGrantedGpus(given.gpus, granted);
  const gpuWarnings = [...faults, ...warnings];
  gpuWarnings.forEach((message) => given.logger.warn(message));
  const supervisor = new Supervisor({
    ...given,
    isAllocated: granted !== undefined,
    memory: granted?.memory,
    gpus,
    gpuWarnings,
    mounts: findMounts(given.mount),
    passEnv: given.passEnv ?? [],
    kinds,
    home: inHome(),
    wantsSandbox: tuning.SHIFTWORK_SANDBOX === 'auto',
    pythonStartupPath: packaged('assets/python/sitecustomize.py'),
    folder: given.scratch ? await ownFolderIn(given.scratch) : inHome('worker'),
    cacheBytes: tuning.SHIFTWORK_CACHE_SIZE,
    nodeAddress: tuning.SHIFTWORK_NODE_ADDRESS,
    runnerPath: packaged('dist/runner.js'),
    pythonHostPath: packaged('python/src/shiftwork/_host'),
    watchdogPath: packaged('dist/watchdog.js'),
    runnerArguments: await runnerArguments(),
    checkpointSeconds: tuning.SHIFTWORK_CHECKPOINT_SECONDS,
    graceSeconds: tuning.SHIFTWORK_GRACE_SECONDS,
  });
  await supervisor.start();
  return supervisor;
}

async function offerGrantedGpus(setting: string, granted?: Granted): Promise<GpuOffer> {
  const offer = await offerGpus(
    setting === 'auto' && granted?.hasGpus === false ? 'none' : setting,
  );
  // The allocation would be paid for, and sit idle.
  if (granted && setting !== 'auto' && offer.faults.length > 0) {
    throw new InputError(offer.faults.join('\n'));
  }
  return offer;
}

/** A scratch folder may hold the user's own files, and other users may write to it. */
async function ownFolderIn(scratch: string): Promise<string> {
  const user = process.getuid?.() ?? 0;
  const folder = resolve(scratch, `shiftwork-${user}`);
  await mkdir(folder, { recursive: true, mode: 0o700 });
  if ((await lstat(folder)).uid !== user) {
    throw new InputError(`${folder} belongs to another user. Choose another --scratch.`);
  }
  return folder;
}

function findMounts(written?: string[]): Record<string, string> {
  const mounts = readMounts(written);
  for (const [name, path] of Object.entries(mounts)) {
    if (!existsSync(path)) {
      throw new InputError(`The mount "${name}" names ${path}, which does not exist.`);
    }
  }
  return mounts;
}
