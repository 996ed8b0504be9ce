import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineConfig } from 'rolldown';

const OWN = /^(\.|\/|@shiftwork\/|\0|@oxc-project\/runtime)/;

/** Every process loads these, and finding their many files took a third of a command's start. */
export const BUNDLED = ['yaml', 'zod'];

/** Results are traced to this, and only workers that agree on it share a job's tasks. */
function codeVersion() {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  const paths = ['apps', 'libs', 'workers']
    .flatMap((group) => readdirSync(group).map((name) => join(group, name, 'src')))
    .flatMap((folder) =>
      readdirSync(folder, { recursive: true }).map((path) => join(folder, path)),
    );
  const hash = createHash('sha256');
  for (const path of paths.filter((name) => name.endsWith('.ts')).sort()) {
    hash.update(path).update(readFileSync(path));
  }
  return `${version}+${hash.digest('hex').slice(0, 12)}`;
}

export default defineConfig({
  // One build for all, so that a plugin gets the very modules that the api and the runner use.
  input: {
    cli: 'apps/cli/src/main.ts',
    runner: 'workers/runner/src/main.ts',
    sdk: 'libs/client/src/sdk.ts',
    kit: 'libs/methods/src/plugin-kit/index.ts',
    'plugin-hooks': 'libs/kit/src/plugin-hooks.ts',
  },
  platform: 'node',
  external: (name) => !OWN.test(name) && !BUNDLED.includes(name),
  transform: { define: { SHIFTWORK_BUILD: JSON.stringify(codeVersion()) } },
  output: { dir: 'dist', cleanDir: true, keepNames: true, chunkFileNames: '[name]-[hash].js' },
});
