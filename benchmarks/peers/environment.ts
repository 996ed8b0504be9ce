import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Keeps Ray, Flower and MLflow on loopback, silent, and within a folder that is thrown away. */
export function peerEnvironment(folder: string): NodeJS.ProcessEnv {
  // Without this file Ray asks the clouds' metadata services where it is, even with reporting off.
  writeFileSync(join(folder, 'ray_bootstrap_config.yaml'), '{}');
  return {
    PATH: process.env.PATH,
    HOME: folder,
    RAY_TMPDIR: folder,
    RAY_USAGE_STATS_ENABLED: '0',
    // Despite its name, this is what keeps Ray on loopback on Linux too.
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER: '0',
    FLWR_TELEMETRY_ENABLED: '0',
    FLWR_DISABLE_UPDATE_CHECK: '1',
    MLFLOW_DISABLE_TELEMETRY: 'true',
    no_proxy: '127.0.0.1',
    DO_NOT_TRACK: '1',
    PYTHONDONTWRITEBYTECODE: '1',
  };
}
