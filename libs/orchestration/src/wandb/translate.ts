import {
  isRecord,
  joinPath,
  mapValues,
  range,
  readDocument,
  validate,
  ValidationError,
} from '@shiftwork/protocol';
import { DEFAULT_TRIALS } from '../sweep/params';
import { type Hyperband, LAUNCH_KEYS, type SweepFile, sweepFileSchema } from './file';
import { type Translated, translateParameter } from './parameter';
import { readPythonYaml, withoutMarks } from './python-yaml';

const DEFAULT_COMMAND = ['${env}', '${interpreter}', '${program}', '${args}'];
const SEARCHES = { grid: 'grid', random: 'random', bayes: 'tpe' };

export interface Translation {
  /** A sweep of a command whose code is the folder ".". */
  spec: Record<string, unknown>;
  program?: string;
  /** Where it will behave otherwise than on W&B. */
  differences: string[];
}

export function isWandbSweep(document: unknown): boolean {
  return isRecord(document) && ('method' in document || 'parameters' in document);
}

export function readWandbSweep(text: string): Translation {
  // It holds the file to the limits of any spec.
  readDocument(text);
  const written = readPythonYaml(text) as Record<string, unknown>;
  const given = Object.entries(withoutMarks(written) as object).filter(
    ([, value]) => value !== null,
  );
  const file = validate(sweepFileSchema, Object.fromEntries(given));
  const { args, space, floats } = translateParameters(written.parameters, file.method === 'grid');
  const { metric, early_terminate: hyperband } = file;
  const command = translateCommand(file);
  const params = {
    job: { kind: 'command', inputs: { code: '.' }, params: { command, args, wandb: { floats } } },
    space,
    search: SEARCHES[file.method],
    objective: metric && { metric: metric.name, goal: metric.goal, target: metric.target },
    trials: file.run_cap,
    stopping: hyperband && translateHyperband(hyperband),
  };
  const project = file.project?.replace(/[^\w+-]+/g, '_').slice(0, 64);
  const spec = { kind: 'sweep', name: file.name, project, params };
  return { spec, program: file.program, differences: differencesOf(file, command, project) };
}

/** Each parameter that varies becomes a var, since its name may hold dots and a path may not. */
function translateParameters(parameters: unknown, isGrid: boolean) {
  const space: Record<string, Translated['range']> = {};
  const floats: string[] = [];
  const visit = (group: Record<string, unknown>, names: string, path: string): object =>
    mapValues(group, (parameter, key) => {
      const name = joinPath(names, key);
      if (isRecord(parameter) && isRecord(parameter.parameters)) {
        return visit(parameter.parameters, name, joinPath(path, key, 'parameters'));
      }
      const { range, isFloat } = translateAt(joinPath(path, key), parameter, isGrid);
      floats.push(...(isFloat ? [name] : []));
      if (Array.isArray(range) && range.length === 1) {
        return range[0];
      }
      space[`vars.${name}`] = range;
      return `\${vars.${name}}`;
    });
  const args = visit(parameters as Record<string, unknown>, '', 'parameters');
  return { args, space, floats };
}

function translateAt(path: string, parameter: unknown, isGrid: boolean): Translated {
  if (!isRecord(parameter)) {
    throw ValidationError.at(path, 'needs a map, such as {value: 1} or {values: [1, 2]}');
  }
  try {
    return translateParameter(parameter, isGrid);
  } catch (error) {
    throw error instanceof ValidationError ? error.under(path) : error;
  }
}

/** The macros that depend on a trial or on its worker are left for the worker. */
function translateCommand({ command = DEFAULT_COMMAND, program }: SweepFile): string[] {
  return command.flatMap((element, index) => {
    if (element === '${env}') {
      const setsVariables = /^(-|\w+=)/.test(String(command[index + 1]));
      return setsVariables ? 'env' : [];
    }
    if (element === '${program}') {
      if (program === undefined) {
        throw ValidationError.at('program', 'is required, unless "command" names the script');
      }
      return program;
    }
    if (typeof element === 'boolean') {
      return element ? 'True' : 'False';
    }
    return element === '${interpreter}' ? 'python' : String(element);
  });
}

function translateHyperband({ min_iter: first, max_iter: last, s = 0, eta, strict }: Hyperband) {
  const rule = { name: 'asha', unit: 'report', eta, judge: strict ? 'rung' : 'best' };
  if (last === undefined) {
    return { ...rule, first };
  }
  const rungs = range(s).map((index) => Math.floor(last / eta ** (index + 1)));
  if (rungs[0] === 0) {
    throw ValidationError.at('early_terminate.max_iter', 'must be at least eta');
  }
  return { ...rule, rungs: rungs.filter((rung) => rung >= 1) };
}

function differencesOf(file: SweepFile, command: string[], project?: string): string[] {
  const { method, metric, run_cap: cap } = file;
  const ignored = LAUNCH_KEYS.filter((key) => key in file);
  const differences = [
    method === 'bayes' && '"bayes" runs as TPE, not as a Gaussian process.',
    method !== 'grid' &&
      cap === undefined &&
      `Without "run_cap", it ends after ${DEFAULT_TRIALS} trials. It can be extended.`,
    (metric?.impute ?? metric?.impute_while_running) !== undefined &&
      '"impute" is ignored: failed and running trials always count as poor.',
    ignored.length > 0 && `These keys are ignored: ${ignored.join(', ')}.`,
    project !== undefined &&
      `It runs in the project "${project}", with its access and quota. For another: --set project=NAME`,
    !command.some((element) => element.startsWith('${args')) &&
      'The command has no ${args} macro, so the script is not given its parameters.',
    'A trial sees a GPU only if it books one: --set params.job.resources.gpus=1',
    'wandb.log and wandb.config are not served. The script reports through MLflow or $SHIFTWORK_METRICS.',
  ];
  return differences.filter((difference) => difference !== false);
}
