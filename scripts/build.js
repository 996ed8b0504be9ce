import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'rolldown';
import options, { BUNDLED } from '../rolldown.config.js';
import { buildDashboard } from './build-dashboard.js';

/**
 * onnxruntime-node downloads CUDA's libraries as it installs, and npm drops it where that fails.
 * So the package carries this platform's CPU runtime, to fall back on.
 */
function copyRuntime(target) {
  const source = dirname(createRequire(import.meta.url).resolve('onnxruntime-node/package.json'));
  const filter = (path) => !/providers_|\.map$|\.d\.ts$/.test(path);
  for (const part of ['dist', join('bin', 'napi-v6', process.platform, process.arch)]) {
    cpSync(join(source, part), join(target, part), { recursive: true, filter });
  }
  writeFileSync(
    join(target, 'package.json'),
    JSON.stringify({ type: 'commonjs', main: 'dist/index.js' }),
  );
  // It is under the same licence as we are, but its package lacks the text.
  const licence = readFileSync('LICENSE', 'utf8');
  writeFileSync(
    join(target, 'LICENSE'),
    licence.replace(/^Copyright.*/m, 'Copyright (c) Microsoft Corporation'),
  );
}

await build(options);
BUNDLED.forEach((name) => cpSync(`node_modules/${name}/LICENSE`, `dist/licenses/${name}.txt`));
copyRuntime('dist/onnxruntime');
await buildDashboard('dist/dashboard');
