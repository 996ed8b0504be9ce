import {
  type Catalog,
  type FieldError,
  joinPath,
  listSpecs,
  range,
  ValidationError,
} from '@shiftwork/protocol';
import {
  centreOf,
  MOST_SOBOL_DIMENSIONS,
  type Point,
  type Position,
  Space,
} from '@shiftwork/search';
import { MOST_TRIALS, seedsOf, type SweepSpec } from './params';
import { fillTemplate } from './template';

/** Each level multiplies the cost of this check. */
const DEEPEST_NESTING = 2;
const MOST_PROBES = 500;
const MOST_PROBES_OF_SWEEPS = 10;
/** The ends of a range, and a point that is no round number. */
const PROBED_COORDINATES = [0, 1, Math.SQRT1_2];

export function checkSweep(spec: SweepSpec, catalog: Catalog): FieldError[] {
  const space = new Space(spec.params.space);
  const errors = [...checkSearch(spec, space), ...checkOptions(spec), ...checkVars(spec)];
  return errors.length > 0 ? errors : checkTrials(spec, space, catalog);
}

function fault(field: string, message: string): FieldError[] {
  return [{ path: joinPath('params', field), message }];
}

function checkSearch({ params }: SweepSpec, { names, dimensions, size }: Space): FieldError[] {
  const { name } = params.search;
  const endless = names.find((_, axis) => !dimensions[axis]?.cells);
  if (name === 'grid' && endless !== undefined) {
    const cure = 'List them, give a "step", or set "search" to random, sobol or tpe.';
    return fault(`space.${endless}`, `has too many values for a grid. ${cure}`);
  }
  if (params.trials > MOST_TRIALS) {
    const cure = 'Take fewer values, or set "trials".';
    return fault('space', `has ${size} points, and a sweep runs at most ${MOST_TRIALS}. ${cure}`);
  }
  if (name === 'sobol' && names.length > MOST_SOBOL_DIMENSIONS) {
    return fault('search', `sobol takes at most ${MOST_SOBOL_DIMENSIONS} fields. Choose random.`);
  }
  return [];
}

function checkOptions(spec: SweepSpec): FieldError[] {
  const { objective, search, stopping, seeds, space } = spec.params;
  if (!objective && (stopping || search.name === 'tpe')) {
    return fault('objective', `is required by ${stopping ? 'early stopping' : 'tpe'}`);
  }
  if (seeds !== undefined && Object.hasOwn(space, 'seed')) {
    return fault('space.seed', 'cannot be swept beside "seeds". Remove one of the two.');
  }
  if (nestingOf(spec) > DEEPEST_NESTING) {
    return fault('job', `Sweeps may nest at most ${DEEPEST_NESTING} deep. Merge their spaces.`);
  }
  return [];
}

function nestingOf(spec: unknown): number {
  const inner = listSpecs(spec).filter(({ kind }, index) => index > 0 && kind === 'sweep');
  const holdsSweep = (one: unknown) =>
    listSpecs(one)
      .slice(1)
      .some(({ kind }) => kind === 'sweep');
  return 1 + Number(inner.length > 0) + Number(inner.some(holdsSweep));
}

/** Otherwise every trial would quietly be the same. */
function checkVars({ vars, params: { job, space } }: SweepSpec): FieldError[] {
  const used = [...JSON.stringify([job, vars, space]).matchAll(/\$\{(vars\.[^}]*)\}/g)].map(
    ([, name]) => `${name}.`,
  );
  const isUsed = (key: string) =>
    used.some((name) => name.startsWith(`${key}.`) || `${key}.`.startsWith(name));
  return Object.keys(space)
    .filter((key) => key.startsWith('vars.') && !isUsed(key))
    .flatMap((key) => fault(`space.${key}`, `is not used. Write \${${key}} in the job.`));
}

function checkTrials(spec: SweepSpec, space: Space, catalog: Catalog): FieldError[] {
  const [seed] = seedsOf(spec);
  const most = nestingOf(spec) > 1 ? MOST_PROBES_OF_SWEEPS : MOST_PROBES;
  for (const position of probesOf(space).slice(0, most)) {
    const point = space.pointAt(position);
    try {
      fillTemplate(spec, catalog, point, seed);
    } catch (error) {
      if (!(error instanceof ValidationError)) {
        throw error;
      }
      return error.errors.flatMap((one) => blame(one, point));
    }
  }
  return [];
}

/** The first point, and then each dimension's other values, one dimension at a time. */
function probesOf({ dimensions }: Space): Position[] {
  const first = dimensions.map(() => 0);
  const variations = dimensions.flatMap(({ isOrdered, cells }, axis) => {
    const coordinates =
      cells && !isOrdered
        ? range(cells.count).map((index) => centreOf(cells, index))
        : PROBED_COORDINATES;
    return coordinates.slice(1, MOST_PROBES).map((coordinate) => first.with(axis, coordinate));
  });
  return [first, ...variations];
}

function blame({ path, message }: FieldError, point: Point): FieldError[] {
  const key = Object.keys(point).find((name) => name === path);
  if (key !== undefined) {
    return fault(`space.${key}`, message);
  }
  const values = Object.entries(point).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const context = values.length > 0 ? ` (with ${values.join(', ').slice(0, 300)})` : '';
  return fault(joinPath('job', path), message + context);
}
