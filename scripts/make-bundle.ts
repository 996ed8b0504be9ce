// Packs the build for a Linux machine that has no network and no Node. docs/gpus.md says how to use it.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { runtimeFolder } from '@shiftwork/engine';
import { Command, Option } from 'commander';
import { installProvider } from '../apps/cli/src/gpu/cuda/install';
import { PROVIDER } from '../apps/cli/src/gpu/cuda/provider';
import { keepArchitecture } from './bundle/keep-architecture';

const PART_BYTES = 60_000_000;
const NEVER_RUN = /\.(map|d\.[cm]?ts)$/;

const LAUNCHER = `#!/bin/sh
root=$(dirname "$(readlink -f "$0")")
exec "$root/node" "$root/dist/cli.js" "$@"
`;

const { architecture, output } = new Command('npm run bundle --')
  .addOption(
    new Option('--architecture <which>', "the GPUs' compute capability, as 90 for 9.0")
      .choices([...PROVIDER.architectures.map(String), 'all', 'none'])
      .default('all'),
  )
  .option('--output <folder>', 'where the parts go', 'bundle')
  .parse()
  .opts<{ architecture: string; output: string }>();

/** All but onnxruntime-node, of which the build has this platform's part. */
function productionPackages(): string[] {
  const { packages } = JSON.parse(fs.readFileSync('package-lock.json', 'utf8')) as {
    packages: Record<string, { dev?: boolean; devOptional?: boolean; link?: boolean }>;
  };
  return Object.entries(packages)
    .filter(([, { dev, devOptional, link }]) => !dev && !devOptional && !link)
    .map(([path]) => path)
    .filter((path) => path.startsWith('node_modules/') && !path.includes('/onnxruntime-node'))
    .filter((path) => fs.existsSync(path));
}

function addProduct(root: string): void {
  for (const path of [
    'dist',
    'assets',
    'examples',
    'reproductions',
    'python/src/shiftwork/_host',
    'package.json',
    'LICENSE',
  ]) {
    fs.cpSync(path, join(root, path), { recursive: true });
  }
  const filter = (path: string) => basename(path) !== 'node_modules' && !NEVER_RUN.test(path);
  for (const path of productionPackages()) {
    fs.cpSync(path, join(root, path), { recursive: true, verbatimSymlinks: true, filter });
  }
  fs.copyFileSync(process.execPath, join(root, 'node'));
  fs.writeFileSync(join(root, 'shiftwork'), LAUNCHER, { mode: 0o755 });
}

async function addProvider(root: string): Promise<void> {
  const folder = join(root, 'dist/onnxruntime/bin/napi-v6/linux/x64');
  fs.mkdirSync(folder, { recursive: true });
  const names = Object.keys(PROVIDER.files);
  for (const name of names.filter((each) => fs.existsSync(join(runtimeFolder(), each)))) {
    fs.copyFileSync(join(runtimeFolder(), name), join(folder, name));
  }
  await installProvider(folder, { indexUrl: process.env.PIP_INDEX_URL });
  if (architecture !== 'all') {
    const path = join(folder, 'libonnxruntime_providers_cuda.so');
    const library = fs.readFileSync(path);
    if (keepArchitecture(library, Number(architecture)) === 0) {
      throw new Error(`The provider has no code for the architecture ${architecture}.`);
    }
    fs.writeFileSync(path, library);
  }
}

/** Every archive unpacks into one folder, `shiftwork`. `level` is xz's. */
async function pack(name: string, level: number, fill: (root: string) => void | Promise<void>) {
  const prefix = `${name}.tar.xz.`;
  const staging = fs.mkdtempSync(join(tmpdir(), 'shiftwork-bundle-'));
  try {
    await fill(join(staging, 'shiftwork'));
    listParts(prefix).forEach((path) => fs.rmSync(path));
    const pipeline = `tar --create --owner=0 --group=0 shiftwork | xz -${level} --threads=0 |
      split --bytes=${PART_BYTES} --numeric-suffixes - "$1"`;
    const parameters = ['-o', 'pipefail', '-c', pipeline, 'bash', resolve(output, prefix)];
    execFileSync('bash', parameters, { cwd: staging, stdio: 'inherit' });
  } finally {
    fs.rmSync(staging, { recursive: true });
  }
  for (const path of listParts(prefix)) {
    console.log(`${path}  ${(fs.statSync(path).size / 1e6).toFixed(1)} MB`);
  }
}

function listParts(prefix: string): string[] {
  const names = fs.readdirSync(output).filter((name) => name.startsWith(prefix));
  return names.map((name) => join(output, name));
}

if (process.platform !== 'linux' || (process.arch !== 'x64' && architecture !== 'none')) {
  throw new Error(
    "A bundle carries this machine's Node, so make it on Linux: for CUDA, on x86-64.",
  );
}
fs.mkdirSync(output, { recursive: true });
// Two archives, so that a new build leaves the provider's parts good. Only for the provider does
// the slowest level save a part.
await pack('shiftwork', 0, addProduct);
if (architecture !== 'none') {
  await pack('cuda', 9, addProvider);
}
console.log('Unpack them with: cat *.tar.xz.* | tar --extract --xz --ignore-zeros');
