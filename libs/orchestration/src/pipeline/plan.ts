import {
  type ChildState,
  type ControllerAction,
  flattenKeys,
  isFinal,
  type JobError,
  mapOuterReferences,
  mapValues,
  type Spec,
} from '@shiftwork/protocol';
import { referencesOf, type Steps } from './steps';

type Children = Map<string, ChildState>;

export function planSteps(steps: Steps, states: ChildState[]): ControllerAction[] {
  const total = Object.keys(steps).length;
  const done = states.filter(({ status }) => isFinal(status)).length;
  const progress: ControllerAction = { type: 'progress', progress: { done, total, unit: 'steps' } };
  if (done === total) {
    return [progress, conclude(states)];
  }
  const children: Children = new Map(states.map((child) => [child.key, child]));
  const unstarted = Object.entries(steps).filter(([name]) => !children.has(name));
  return [progress, ...unstarted.flatMap(([name, spec]) => planStep(name, spec, steps, children))];
}

function planStep(key: string, step: Spec, steps: Steps, children: Children): ControllerAction[] {
  const spec = { ...step, name: step.name ?? key };
  const needed = referencesOf(spec, steps).map((reference) => children.get(reference.step));
  const broken = needed.find((child) => child && hasEndedBadly(child));
  if (broken) {
    const reason = `Skipped, since the step "${broken.key}" ended as ${broken.status}.`;
    return [{ type: 'skip', key, spec, reason }];
  }
  if (!needed.every((child) => child?.status === 'succeeded')) {
    return [];
  }
  const linked = mapOuterReferences(
    spec,
    ({ step: name, output }) => `job:${children.get(name)?.id}/${output}`,
  );
  return [{ type: 'start', key, spec: linked }];
}

function hasEndedBadly({ status }: ChildState): boolean {
  return isFinal(status) && status !== 'succeeded';
}

function conclude(states: ChildState[]): ControllerAction {
  const byName = Object.fromEntries(states.map((child) => [child.key, child]));
  return {
    type: 'finish',
    summary: flattenKeys(mapValues(byName, ({ summary }) => summary)),
    outputs: flattenKeys(mapValues(byName, ({ outputs }) => outputs)),
    warnings: states.flatMap(({ key, warnings }) => warnings.map((text) => `${key}: ${text}`)),
    error: firstError(states),
  };
}

/** Children come in the order of their creation, so a cause precedes the steps that it skipped. */
function firstError(states: ChildState[]): JobError | undefined {
  const culprit = states.find(hasEndedBadly);
  if (!culprit) {
    return undefined;
  }
  const cause = culprit.error?.message ?? '';
  return {
    code: 'child',
    message: `The step "${culprit.key}" ended as ${culprit.status}: ${cause}`,
  };
}
