import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type CommandSpec, isRecord, joinPath, lookUp } from '@shiftwork/protocol';
import type { Variables } from './environments';
import { PythonSpelling } from './python-spelling';

type Params = CommandSpec['params'];

const MACRO = /^\$\{(.*)\}$/s;
const VARIABLE_MACRO = /\$\{envvar:([A-Z0-9_]*)\}/g;

/** The program and all its arguments. */
export async function commandLineOf(params: Params, variables: Variables, folder: string) {
  if (!params.wandb) {
    const flags = flatten(params.args);
    return [
      ...params.command,
      ...Object.entries(flags).map(([name, value]) => toFlag(name, value)),
    ];
  }
  const spelling = new PythonSpelling(params.wandb.floats);
  const jsonPath = join(folder, 'args.json');
  await writeFile(jsonPath, spelling.json(params.args));
  const macros = wandbMacros(params.args, spelling, jsonPath);
  return params.command.flatMap((written) => {
    const element = written.replace(VARIABLE_MACRO, (_, name: string) => variables[name] ?? name);
    const macro = MACRO.exec(element)?.[1];
    return macro === undefined ? element : (lookUp(macros, macro) ?? []);
  });
}

/** `{optimizer: {lr: 1}}` is `--optimizer.lr=1`, so a sweep's paths reach dotted flags. */
function flatten(args: Record<string, unknown>, prefix = ''): Record<string, unknown> {
  const entries = Object.entries(args).flatMap(([key, value]) => {
    const name = joinPath(prefix, key);
    return isRecord(value) ? Object.entries(flatten(value, name)) : [[name, value] as const];
  });
  return Object.fromEntries(entries);
}

function toFlag(name: string, value: unknown): string {
  if (value === null) {
    return `--${name}`;
  }
  return `--${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`;
}

function wandbMacros(args: Params['args'], spelling: PythonSpelling, jsonPath: string) {
  const all = Object.entries(args).map(([name, value]) => {
    return { name, value, text: spelling.text(value, name) };
  });
  const prefixed = (prefix: string) => all.map(({ name, text }) => `${prefix}${name}=${text}`);
  return {
    args: prefixed('--'),
    args_no_hyphens: prefixed(''),
    args_append_hydra: prefixed('+'),
    args_override_hydra: prefixed('++'),
    args_no_equals: all.flatMap(({ name, text }) => [`--${name}`, text]),
    args_no_boolean_flags: all
      .filter(({ value }) => value !== false)
      .map(({ name, value, text }) => (value === true ? `--${name}` : `--${name}=${text}`)),
    args_json: [spelling.json(args)],
    args_json_file: [jsonPath],
  };
}
