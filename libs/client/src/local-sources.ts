import {
  isRecord,
  isServerSource,
  joinPath,
  loneVarOf,
  mapChildSpecs,
  mapSources,
  substituteVars,
  usesVars,
  ValidationError,
  type Vars,
} from '@shiftwork/protocol';

/**
 * Fills in the vars of paths such as `./data/${vars.site}.npz`, which the server could not open.
 * A var that is a whole source stays, since its values are uploaded where they are written.
 */
export function fillLocalPaths(
  spec: unknown,
  inherited: Vars = {},
  swept: string[] = [],
  path = '',
): unknown {
  if (!isRecord(spec)) {
    return spec;
  }
  const vars = { ...inherited, ...(isRecord(spec.vars) && spec.vars) };
  const fill = (source: string, at: string) => {
    if (!usesVars(source) || isServerSource(source) || loneVarOf(source) !== undefined) {
      return source;
    }
    if (swept.some((key) => source.includes(`\${${key}}`) || source.includes(`\${${key}.`))) {
      throw ValidationError.at(at, 'has a swept var inside a local path. Sweep the whole paths.');
    }
    return substituteVars(source, vars, at) as string;
  };
  const space = isRecord(spec.params) && isRecord(spec.params.space) ? spec.params.space : {};
  const mapped = mapChildSpecs(spec, (child, childPath) =>
    fillLocalPaths(child, vars, [...swept, ...Object.keys(space)], joinPath(path, childPath)),
  );
  const inputs = mapSources(spec.inputs, fill, joinPath(path, 'inputs'));
  return isRecord(inputs) ? { ...mapped, inputs } : mapped;
}
