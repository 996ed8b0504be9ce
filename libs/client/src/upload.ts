import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { hashFile, listFiles, type LocalFile, packFiles } from '@shiftwork/files';
import {
  type Artifact,
  InputError,
  isRecord,
  isServerSource,
  listAllSources,
  type ManifestFile,
  mapAllSources,
  messageOf,
  setPath,
  sumOf,
  unlessMissing,
  type UploadQuery,
  ValidationError,
  writeManifest,
} from '@shiftwork/protocol';
import type { Client } from './client';
import { listCode, revisionOf } from './code';
import { hasStatus } from './connection';
import { download, type DownloadOptions, isDownloadable } from './downloads/download';
import { fillLocalPaths } from './local-sources';

type Naming = Pick<UploadQuery, 'name' | 'project'>;

/** The input that becomes a command's working directory. */
const CODE_INPUT = /(^|\.)inputs\.code(\.from)?(\.\d+)?$/;

/** Uploads the files and downloads that a spec names, and gives it with their hashes instead. */
export async function uploadInputs<Spec>(
  client: Client,
  written: Spec,
  folder: string,
  options: DownloadOptions = {},
) {
  const project =
    isRecord(written) && typeof written.project === 'string' ? written.project : undefined;
  const spec = await recordRevisions(fillLocalPaths(written), folder);
  const keyOf = (source: string, path: string) => `${CODE_INPUT.test(path)} ${source}`;
  const uploaded = new Map<string, string>();
  for (const { source, path } of listAllSources(spec)) {
    const isOurs = !isServerSource(source) || isDownloadable(source);
    if (isOurs && !uploaded.has(keyOf(source, path))) {
      const list = CODE_INPUT.test(path) ? listCode : listFiles;
      const local = isDownloadable(source)
        ? await blaming(path, download(source, options))
        : locate(source, folder);
      const upload = uploadPath(client, local, { project }, list);
      uploaded.set(keyOf(source, path), `sha256:${(await blaming(path, upload)).sha256}`);
    }
  }
  return mapAllSources(spec, (source, path) => uploaded.get(keyOf(source, path)) ?? source) as Spec;
}

/** Notes on each command's local code which commit it is of. */
async function recordRevisions(spec: unknown, folder: string): Promise<unknown> {
  let recorded = spec;
  for (const { source, path } of listAllSources(spec)) {
    const input = /^(?!params\.space|vars)(.*inputs\.code)(\.from)?$/.exec(path)?.[1];
    const git = input && !isServerSource(source) && (await revisionOf(locate(source, folder)));
    if (git) {
      recorded = setPath(recorded, `${input}.git`, git);
    }
  }
  return recorded;
}

/** Uploads a file or a folder, unless the project has its content already. */
export async function uploadPath(
  client: Client,
  path: string,
  naming: Naming = {},
  list: (folder: string) => Promise<LocalFile[]> = listFiles,
) {
  const status = await unlessMissing(stat(path));
  if (!status) {
    throw new InputError(missingFile(path));
  }
  const query = { ...naming, filename: basename(path) };
  if (status.isDirectory()) {
    return uploadFolder(client, path, await list(path), query);
  }
  const sideFiles = await sideFilesOf(path);
  if (sideFiles.length === 0) {
    return uploadFile(client, path, query);
  }
  const graph = { path: basename(path), size: status.size };
  return uploadFolder(client, dirname(path), [graph, ...sideFiles], query);
}

/** Exporters keep an ONNX model's weights beside it, under its name with one of these endings. */
async function sideFilesOf(path: string): Promise<LocalFile[]> {
  const endings = path.toLowerCase().endsWith('.onnx') ? ['.data', '_data'] : [];
  const found: LocalFile[] = [];
  for (const ending of endings) {
    const status = await unlessMissing(stat(path + ending));
    if (status?.isFile()) {
      found.push({ path: basename(path + ending), size: status.size });
    }
  }
  return found;
}

async function uploadFile(client: Client, path: string, query: UploadQuery): Promise<Artifact> {
  const { sha256, size } = await hashFile(path);
  const known = await reuse(client, sha256, query);
  return known ?? client.upload(query, () => createReadStream(path), { size });
}

async function uploadFolder(
  client: Client,
  folder: string,
  files: LocalFile[],
  query: UploadQuery,
): Promise<Artifact> {
  const manifest: ManifestFile[] = [];
  for (const { path } of files) {
    manifest.push({ path, ...(await hashFile(join(folder, path))) });
  }
  const sha256 = createHash('sha256').update(writeManifest(manifest)).digest('hex');
  const known = await reuse(client, sha256, query);
  const archive = { ...query, filename: `${query.filename}.tar` };
  const size = sumOf(files.map((file) => file.size));
  return known ?? client.upload(archive, () => packFiles(folder, files), { size });
}

async function reuse(client: Client, sha256: string, query: UploadQuery) {
  try {
    return await client.upload({ ...query, from: `sha256:${sha256}` });
  } catch (error) {
    if (hasStatus(error, 404)) {
      return undefined;
    }
    throw error;
  }
}

export function missingFile(path: string): string {
  return `${path} does not exist. A relative path starts at the spec's folder.`;
}

export function locate(source: string, folder: string): string {
  return source.startsWith('~/') ? join(homedir(), source.slice(2)) : resolve(folder, source);
}

/** Names the field whose file was refused. */
async function blaming<Result>(path: string, upload: Promise<Result>): Promise<Result> {
  try {
    return await upload;
  } catch (error) {
    const isRefused = error instanceof InputError || hasStatus(error, 400) || hasStatus(error, 413);
    throw isRefused ? ValidationError.at(path, messageOf(error)) : error;
  }
}
