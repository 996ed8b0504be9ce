import { isRecord, mapValues } from '../collections';
import { joinPath } from '../errors';
import { mapSources, type SourceMapper } from './sources';

type Document = Record<string, unknown>;

/** Rewrites the specs that a spec holds for its children. */
export function mapChildSpecs(
  spec: Document,
  convert: (child: unknown, path: string) => unknown,
): Document {
  const { kind, params } = spec;
  if (kind === 'pipeline' && isRecord(params) && isRecord(params.steps)) {
    const steps = mapValues(params.steps, (step, name) => convert(step, `params.steps.${name}`));
    return { ...spec, params: { ...params, steps } };
  }
  return spec;
}

/** Rewrites every source of a spec and of the specs within it. */
export function mapAllSources<Spec>(spec: Spec, convert: SourceMapper, path = ''): Spec {
  if (!isRecord(spec)) {
    return spec;
  }
  const mapped = mapChildSpecs(spec, (child, childPath) =>
    mapAllSources(child, convert, joinPath(path, childPath)),
  );
  if (!isRecord(spec.inputs)) {
    return mapped as Spec;
  }
  const inputs = mapValues(spec.inputs, (value, name) =>
    mapSources(value, convert, joinPath(path, 'inputs', name)),
  );
  return { ...mapped, inputs } as Spec;
}

export function listAllSources(spec: unknown): { source: string; path: string }[] {
  const found: { source: string; path: string }[] = [];
  mapAllSources(spec, (source, path) => {
    found.push({ source, path });
    return source;
  });
  return found;
}
