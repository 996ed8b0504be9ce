import { chmod, copyFile, mkdir, readdir, stat, symlink, writeFile } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { listFiles } from '@shiftwork/files';
import {
  type CommandSpec,
  entry,
  lookUp,
  type Output,
  type OutputType,
  type StoredBlob,
  unlessMissing,
} from '@shiftwork/protocol';
import { locateMounted } from '../files/mounts';
import type { Work } from '../leases/work';
import { escapesFrom, isMisnamed } from './escapes';

export type Workspace = Record<'code' | 'inputs' | 'outputs' | 'checkpoint' | 'metrics', string>;

const TYPES_BY_EXTENSION: Record<string, OutputType> = { '.onnx': 'model', '.json': 'json' };

export async function prepareWorkspace(work: Work, spec: CommandSpec): Promise<Workspace> {
  const folders = {
    code: join(work.folder, 'code'),
    inputs: join(work.folder, 'inputs'),
    outputs: join(work.folder, 'outputs'),
    checkpoint: join(work.folder, 'checkpoint'),
  };
  await Promise.all(Object.values(folders).map((folder) => mkdir(folder)));
  for (const [name, { from }] of Object.entries(spec.inputs)) {
    const { path, filename } = await fetchInput(work, from);
    await symlink(path, join(folders.inputs, name));
    if (name === 'code') {
      await copyCode(path, filename, folders.code);
    }
  }
  const metrics = join(work.folder, 'metrics.jsonl');
  await writeFile(metrics, '');
  return { ...folders, metrics };
}

async function fetchInput(work: Work, source: string) {
  const mounted = await locateMounted(work, source);
  if (mounted !== undefined) {
    return { path: mounted, filename: basename(mounted) };
  }
  const content = entry(work.assignment.files, source);
  return { path: await work.files.fetchContent(content), filename: content.filename };
}

/** A copy, since programs write beside their code. A manifest keeps no modes, so all may run. */
async function copyCode(original: string, filename: string, folder: string): Promise<void> {
  const isFolder = (await stat(original)).isDirectory();
  for (const { path } of isFolder ? await listFiles(original) : [{ path: filename }]) {
    const copy = join(folder, path);
    await mkdir(dirname(copy), { recursive: true });
    await copyFile(isFolder ? join(original, path) : original, copy);
    await chmod(copy, 0o755);
  }
}

/** Each file or folder at the top becomes an output of its name. */
export async function collectOutputs(work: Work, folder: string) {
  const { files } = work;
  const escapes = escapesFrom(work, basename(folder));
  const outputs = new Map<string, Output>();
  for (const filename of (await unlessMissing(readdir(folder))) ?? []) {
    const path = join(folder, filename);
    const status = (await escapes(path)) ? undefined : await stat(path);
    if (status?.isDirectory()) {
      const skips = async (inner: string) => isMisnamed(work, path, inner) || escapes(inner);
      outputs.set(filename, folderOutput(filename, await files.storeFolder(path, skips)));
    } else if (status?.isFile()) {
      outputs.set(filename, fileOutput(filename, await files.storeFile('artifacts', path)));
    }
  }
  return Object.fromEntries(outputs);
}

export function fileOutput(filename: string, { sha256, size }: StoredBlob): Output {
  const type = lookUp(TYPES_BY_EXTENSION, extname(filename).toLowerCase()) ?? 'file';
  return { sha256, size, filename, isFolder: false, type };
}

export function folderOutput(filename: string, manifest: StoredBlob): Output {
  return { ...manifest, filename, isFolder: true, type: 'file' };
}
