import { isRecord, lookUp, mapValues } from '../collections';
import { joinPath, ValidationError } from '../errors';
import { suggest } from '../suggest';

const REFERENCE = /\$\{vars\.([^}]*)\}/g;
const LONE_REFERENCE = /^\$\{vars\.([^}]*)\}$/;

export type Vars = Record<string, unknown>;

/** Replaces each `${vars.NAME}`. One that stands alone keeps the type of its value. */
export function substituteVars(value: unknown, vars: Vars, path = ''): unknown {
  if (typeof value === 'string') {
    return substituteText(value, vars, path);
  }
  if (Array.isArray(value)) {
    return value.map((item, index) => substituteVars(item, vars, joinPath(path, index)));
  }
  if (isRecord(value)) {
    return mapValues(value, (item, key) => substituteVars(item, vars, joinPath(path, key)));
  }
  return value;
}

function substituteText(text: string, vars: Vars, path: string): unknown {
  const loneName = LONE_REFERENCE.exec(text)?.[1];
  if (loneName !== undefined) {
    return valueOf(loneName, vars, path);
  }
  return text.replace(REFERENCE, (_, name: string) => {
    const value = valueOf(name, vars, path);
    return typeof value === 'string' ? value : JSON.stringify(value);
  });
}

function valueOf(name: string, vars: Vars, path: string): unknown {
  const value = lookUp(vars, name);
  if (value === undefined) {
    const cure = suggest(name, Object.keys(vars));
    throw ValidationError.at(path, `vars.${name} is not set. ${cure}`);
  }
  return value;
}
