import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { InputError, isRecord, lookUp } from '@shiftwork/protocol';
import { MlflowError } from './errors';
import { ROUTES } from './routes';
import type { Tracker } from './tracker';

const TRACKING = '/api/2.0/mlflow/';
const ARTIFACTS = '/api/2.0/mlflow-artifacts/artifacts';
/** MLflow's own limit is 1 MB of text, which JSON's escapes may lengthen. */
const LARGEST_MESSAGE = 8 * 2 ** 20;

/** The reply to one request: a JSON object, or the bytes of an artifact. */
export async function answer(tracker: Tracker, request: IncomingMessage): Promise<object> {
  const { method } = request;
  const { pathname, searchParams } = new URL(request.url ?? '', 'http://localhost');
  const route =
    pathname.startsWith(TRACKING) && lookUp(ROUTES, `${method} ${pathname.slice(TRACKING.length)}`);
  if (route) {
    const message =
      method === 'GET' ? Object.fromEntries(searchParams) : await readMessage(request);
    return route(tracker, message) ?? {};
  }
  if (method === 'GET' && pathname === ARTIFACTS) {
    return listArtifacts(tracker, searchParams.get('path') ?? '');
  }
  if (pathname.startsWith(`${ARTIFACTS}/`) && (method === 'GET' || method === 'PUT')) {
    const path = pathOnJob(tracker, unescape(pathname.slice(ARTIFACTS.length + 1)));
    const { artifacts } = tracker;
    return method === 'GET'
      ? artifacts.read(path)
      : artifacts.write(path, request).then(() => ({}));
  }
  const served = 'It takes params, metrics, tags and artifacts. Save a model with log_artifact.';
  throw new MlflowError(
    'ENDPOINT_NOT_FOUND',
    `Shiftwork does not serve ${method} ${pathname}. ${served}`,
  );
}

function listArtifacts(tracker: Tracker, folder: string): object {
  const entries = [...tracker.artifacts.entriesOf(pathOnJob(tracker, folder))];
  const files = entries.map(([path, [first]]) =>
    first?.path === '' ? { path, is_dir: false, file_size: first.size } : { path, is_dir: true },
  );
  return { files };
}

/** The client writes RUN/artifacts/PATH, after the run's `artifact_uri`. */
function pathOnJob(tracker: Tracker, written: string): string {
  const [run, , ...names] = written.split('/');
  return (tracker.requireRun(run).prefix + names.join('/')).replace(/\/$/, '');
}

async function readMessage(request: IncomingMessage): Promise<Record<string, unknown>> {
  const message = parseLeniently(await readText(request));
  if (!isRecord(message)) {
    throw new InputError('The body needs a JSON object.');
  }
  return message;
}

/** By events, since iterating a stream costs more than all else that a single metric needs. */
function readText(request: IncomingMessage): Promise<string> {
  const pieces: Buffer[] = [];
  let size = 0;
  return new Promise((resolve, reject) => {
    request.on('data', (piece: Buffer) => {
      size += piece.length;
      if (size <= LARGEST_MESSAGE) {
        pieces.push(piece);
      } else {
        const limit = `A request may take at most ${LARGEST_MESSAGE} bytes`;
        reject(new InputError(`${limit}. Split the batch.`));
      }
    });
    request.on('end', () => resolve(Buffer.concat(pieces).toString()));
    request.on('error', reject);
  });
}

function parseLeniently(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}
