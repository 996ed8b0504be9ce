import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RELEASES } from '../../scripts/contract/files';

/** The snapshots that `npm run snapshot` has stored. */
export const releases = readdirSync(RELEASES).map((version) => {
  const path = (name: string) => join(RELEASES, version, name);
  const read = (name: string) => JSON.parse(readFileSync(path(name), 'utf8'));
  return { version, path, read };
});
