import { ApiError } from '@shiftwork/client/browser';
import {
  type FieldError,
  isRecord,
  isServerSource,
  type Job,
  listAllSources,
  readDocument,
  usesVars,
  ValidationError,
} from '@shiftwork/protocol';
import { isMap, isNode, isScalar, isSeq, parseDocument, visit } from 'yaml';
import { client } from '../../server/session';

export interface Verdict {
  errors: FieldError[];
  preview?: Job;
}

export interface Outline {
  kind?: string;
  project?: string;
  /** The paths that it names, which only an upload can bring to the server. */
  localFiles: string[];
}

/** The server checks it against its kind's schema, as it would a submit. */
export async function judge(text: string): Promise<Verdict> {
  try {
    return { errors: [], preview: await client().dryRun(readDocument(text)) };
  } catch (error) {
    if (error instanceof ValidationError) {
      return { errors: error.errors };
    }
    if (error instanceof ApiError && error.problem.status !== 401) {
      return { errors: error.problem.errors ?? [{ path: '', message: error.message }] };
    }
    throw error;
  }
}

/** Text that is being typed is often no spec at all, and then has an empty outline. */
export function outlineOf(text: string): Outline {
  try {
    const spec = readDocument(text);
    const { kind, project } = isRecord(spec) ? spec : {};
    const sources = listAllSources(spec).map(({ source }) => source);
    return {
      kind: typeof kind === 'string' ? kind : undefined,
      project: typeof project === 'string' ? project : undefined,
      localFiles: [...new Set(sources.filter((one) => !isServerSource(one) && !usesVars(one)))],
    };
  } catch {
    return { localFiles: [] };
  }
}

/** Where a field is written, or else the nearest field around it. */
export function locate(text: string, path: string): { from: number; to: number } {
  const document = parseDocument(text);
  let range: number[] | null | undefined = document.errors[0]?.pos;
  let node: unknown = document.contents;
  let rest = path;
  while (rest !== '') {
    const child = childrenOf(node).find(({ name }) => `${rest}.`.startsWith(`${name}.`));
    if (!child) {
      break;
    }
    range = isNode(child.mark) ? child.mark.range : range;
    node = child.value;
    rest = rest.slice(child.name.length + 1);
  }
  const [from = 0, to = 0] = range ?? [];
  return { from: Math.min(from, text.length), to: Math.min(to, text.length) };
}

function childrenOf(node: unknown): { name: string; mark: unknown; value: unknown }[] {
  if (isMap(node)) {
    return node.items.map(({ key, value }) => ({
      name: String(isScalar(key) && key.value),
      mark: key,
      value,
    }));
  }
  return isSeq(node)
    ? node.items.map((value, index) => ({ name: String(index), mark: value, value }))
    : [];
}

/** Replaces a value wherever it is written, and keeps the rest of the text as it is. */
export function replaceSource(text: string, source: string, reference: string): string {
  const ranges: number[][] = [];
  visit(parseDocument(text), {
    Scalar(role, { value, range }) {
      if (role !== 'key' && value === source && range) {
        ranges.unshift(range);
      }
    },
  });
  return ranges.reduce(
    (edited, [from, to]) => edited.slice(0, from) + reference + edited.slice(to),
    text,
  );
}
