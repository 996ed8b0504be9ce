import { hash } from 'node:crypto';
import { basename, join } from 'node:path';
import { downloadFile, fileDownloadInfo, HubApiError } from '@huggingface/hub';
import { keptFolder } from '@shiftwork/files';
import { InputError, isSafePath } from '@shiftwork/protocol';
import { causeOf, type DownloadOptions, inDownloads, save } from './save';

const REFERENCE = /^hf:(datasets\/)?([\w.-]+\/[\w.-]+)(?:@([^/]+))?\/(.+)$/;

/** Exporters keep an ONNX model's weights beside it, under its name with one of these endings. */
const SIDE_FILE_ENDINGS = ['.data', '_data'];

type HubFile = Parameters<typeof fileDownloadInfo>[0];

/** `hf:OWNER/REPO/FILE`, of a model's repository or else a data set's. */
export async function downloadFromHub(source: string, options: DownloadOptions): Promise<string> {
  const [, isDataset, name, revision, path] = REFERENCE.exec(source) ?? [];
  if (!name || !path || !isSafePath(path)) {
    throw new InputError(`"${source}" names no file. Write hf:OWNER/REPO/FILE.`);
  }
  const { HF_ENDPOINT, HF_TOKEN } = process.env;
  const access = {
    hubUrl: HF_ENDPOINT?.replace(/\/$/, '') || undefined,
    accessToken: HF_TOKEN || undefined,
  };
  for (const type of isDataset ? (['dataset'] as const) : (['model', 'dataset'] as const)) {
    const file = { ...access, repo: { type, name }, revision, path };
    const info = await find(file);
    if (info) {
      const folder = inDownloads(options, 'hf', hash('sha256', source + info.etag));
      await keptFolder(folder, (draft) => saveWithSideFiles(file, draft, options));
      return join(folder, basename(path));
    }
  }
  const cure = 'Check its name, or set HF_TOKEN if it is private or gated';
  throw new InputError(`The Hugging Face Hub has no file "${path}" in ${name}. ${cure}.`);
}

/** The Hub answers 401 for a repository that does not exist. */
async function find(file: HubFile) {
  try {
    return await fileDownloadInfo(file);
  } catch (error) {
    if (error instanceof HubApiError && [401, 403, 404].includes(error.statusCode)) {
      return null;
    }
    throw new InputError(`The Hugging Face Hub cannot be asked (${causeOf(error)}). Try again.`);
  }
}

async function saveWithSideFiles(main: HubFile, folder: string, options: DownloadOptions) {
  for (const ending of ['', ...(main.path.endsWith('.onnx') ? SIDE_FILE_ENDINGS : [])]) {
    const file = { ...main, path: main.path + ending };
    const downloadInfo = await find(file);
    const blob = downloadInfo && (await downloadFile({ ...file, downloadInfo }));
    if (blob) {
      const name = basename(file.path);
      await save({ name, bytes: blob.stream(), total: blob.size }, join(folder, name), options);
    }
  }
}
