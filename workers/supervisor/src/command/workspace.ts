import { chmod, copyFile, mkdir, readdir, stat, symlink, writeFile } from 'node:fs/promises';
import { dirname, extname, join } from 'node:path';
import { listFiles } from '@shiftwork/files';
import {
  type CommandSpec,
  type Content,
  entry,
  lookUp,
  type Output,
  type OutputType,
  unlessMissing,
} from '@shiftwork/protocol';
import type { Work } from '../leases/work';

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
    const content = entry(work.assignment.files, from);
    const cached = await work.files.fetchContent(content);
    await symlink(cached, join(folders.inputs, name));
    if (name === 'code') {
      await copyCode(content, cached, folders.code);
    }
  }
  const metrics = join(work.folder, 'metrics.jsonl');
  await writeFile(metrics, '');
  return { ...folders, metrics };
}

/** A copy, since programs write beside their code. A manifest keeps no modes, so all may run. */
async function copyCode(content: Content, cached: string, folder: string): Promise<void> {
  const files = content.isFolder ? await listFiles(cached) : [{ path: content.filename }];
  for (const { path } of files) {
    const copy = join(folder, path);
    await mkdir(dirname(copy), { recursive: true });
    await copyFile(content.isFolder ? join(cached, path) : cached, copy);
    await chmod(copy, 0o755);
  }
}

/** Each file or folder at the top becomes an output of its name. */
export async function collectOutputs({ files }: Work, folder: string) {
  const outputs = new Map<string, Output>();
  for (const filename of (await unlessMissing(readdir(folder))) ?? []) {
    const path = join(folder, filename);
    const status = await unlessMissing(stat(path));
    if (status?.isDirectory()) {
      outputs.set(filename, {
        ...(await files.storeFolder(path)),
        filename,
        isFolder: true,
        type: 'file',
      });
    } else if (status?.isFile()) {
      const type = lookUp(TYPES_BY_EXTENSION, extname(filename).toLowerCase()) ?? 'file';
      const blob = await files.storeFile('artifacts', path);
      outputs.set(filename, { ...blob, filename, isFolder: false, type });
    }
  }
  return Object.fromEntries(outputs);
}
