import { type ApiSettings, type RunningApi, startApi } from '@shiftwork/api';
import { inHome } from '../paths';
import { builtins, catalog } from './catalog';
import { readSettings, tuningSettings } from './settings';

type Given = Omit<ApiSettings, 'catalog' | 'builtins' | 'leaseSeconds' | 'stagingFolder'>;

export function startServer(given: Given): Promise<RunningApi> {
  const leaseSeconds = readSettings(tuningSettings).SHIFTWORK_LEASE_SECONDS;
  return startApi({ ...given, catalog, builtins, leaseSeconds, stagingFolder: inHome('staging') });
}
