import {
  type Catalog,
  entry,
  type FieldError,
  joinPath,
  type Kind,
  suggest,
} from '@shiftwork/protocol';
import { referencesOf, type Steps } from './steps';

export function checkSteps(steps: Steps, catalog: Catalog): FieldError[] {
  return [...checkOutputs(steps, catalog), ...checkOrder(steps)];
}

function checkOutputs(steps: Steps, catalog: Catalog): FieldError[] {
  return Object.entries(steps).flatMap(([name, spec]) =>
    referencesOf(spec, steps).flatMap(({ step, output, path }) => {
      const kind = catalog.require(entry(steps, step).kind);
      const cure = suggest(output, Object.keys(kind.outputs));
      const message = `The step "${step}" has no output "${output}". ${cure}`;
      return mayProduce(kind, output)
        ? []
        : { path: joinPath('params.steps', name, path), message };
    }),
  );
}

/** Only compute kinds declare their outputs, which may come under a label. */
function mayProduce(kind: Kind, output: string): boolean {
  const declared = output.split('/').at(-1) ?? '';
  return kind.execution !== 'compute' || Object.hasOwn(kind.outputs, declared);
}

function checkOrder(steps: Steps): FieldError[] {
  const cycle = findCycle(steps);
  if (!cycle) {
    return [];
  }
  const message = `The steps wait for each other: ${cycle.join(' -> ')}. Remove one reference.`;
  return [{ path: 'params.steps', message }];
}

function findCycle(steps: Steps): string[] | undefined {
  const cleared = new Set<string>();
  const visit = (names: string[], trail: string[]): string[] | undefined => {
    for (const name of names.filter((candidate) => !cleared.has(candidate))) {
      if (trail.includes(name)) {
        return [...trail.slice(trail.indexOf(name)), name];
      }
      const needed = referencesOf(entry(steps, name), steps).map(({ step }) => step);
      const cycle = visit(needed, [...trail, name]);
      if (cycle) {
        return cycle;
      }
      cleared.add(name);
    }
    return undefined;
  };
  return visit(Object.keys(steps), []);
}
