import { access, constants, mkdir, statfs } from 'node:fs/promises';
import { installBinaries } from '@shiftwork/embedded';
import { loadRuntime } from '@shiftwork/engine';
import { messageOf } from '@shiftwork/protocol';
import { findGpus } from '@shiftwork/supervisor';
import { inHome } from '../paths';
import { readSettings, tuningSettings } from '../services/settings';
import { formatBytes } from '../terminal/text';
import { type Check, type Finding, ok, warn } from './finding';

const LITTLE_SPACE = 2 * 2 ** 30;

export function machineChecks(): Record<string, Check> {
  const isEmbedded = !process.env.SHIFTWORK_URL && !process.env.SHIFTWORK_DATABASE_URL;
  return {
    Node: checkNode,
    Settings: () => readSettings(tuningSettings) && ok('valid'),
    'Data folder': checkHome,
    'ONNX Runtime': checkRuntime,
    GPUs: checkGpus,
    ...(isEmbedded && { PostgreSQL: async () => ok(await installBinaries(inHome('postgres'))) }),
  };
}

function checkNode(): Finding {
  const { node } = process.versions;
  if (node.localeCompare('20.19.0', 'en', { numeric: true }) < 0) {
    throw new Error(`${node} is too old. Install 20.19 or later.`);
  }
  return ok(node);
}

async function checkHome(): Promise<Finding> {
  try {
    await mkdir(inHome(), { recursive: true, mode: 0o700 });
    await access(inHome(), constants.W_OK);
  } catch (error) {
    throw new Error(`${messageOf(error)}. Set SHIFTWORK_HOME to a folder that you may write.`, {
      cause: error,
    });
  }
  const { bavail, bsize } = await statfs(inHome());
  const detail = `${inHome()}, with ${formatBytes(bavail * bsize)} free`;
  return bavail * bsize < LITTLE_SPACE
    ? warn(`${detail}. Make room, as with "shiftwork gc".`)
    : ok(detail);
}

async function checkRuntime(): Promise<Finding> {
  const { env } = await loadRuntime();
  return ok(env.versions.common);
}

function checkGpus(): Finding {
  const warnings: string[] = [];
  const gpus = findGpus(process.env.SHIFTWORK_GPUS || 'auto', (message) => warnings.push(message));
  const names = gpus.map(({ provider, index, name }) => `${provider}:${index} (${name})`);
  return warnings.length > 0 ? warn(warnings.join(' ')) : ok(names.join(', ') || 'none');
}
