import type { Tensor } from '@shiftwork/engine';
import { defineTask, type Environment, type OutputDraft, type TaskContext } from '@shiftwork/kit';
import { carryingFeatures, Classifier } from '@shiftwork/learning';
import { at, groupBy, InputError, labelOf } from '@shiftwork/protocol';
import { modelOutput } from '../common/outputs';
import { type Detector, detectors, isPlain } from './detectors';
import { fit, type Losses } from './fit';
import { judge, type Judgement, scenesOf } from './judge';
import type { GraphDetectKind } from './kind';
import { Learner } from './learner';
import { load, type Loaded, normalizes } from './load';
import { toGraphModel } from './networks/to-onnx';
import { requireParts } from './problem/parts';
import type { Problem, Scene } from './problem/problem';
import { shifts } from './problem/shifts';

type Job = Environment<GraphDetectKind>;
type Method = Detector & { label: string };

/** One network, and the methods that score with it. */
export interface Trial {
  group: number;
  repeat: number;
}

interface Training {
  curve: Losses[];
  epoch: number;
  model: OutputDraft;
}

export interface Findings {
  repeat: number;
  /** By label. */
  methods: Record<string, Judgement>;
  /** Unless the user gave the network. */
  training?: Training;
}

/** Methods that would train the very same network share it. */
export function groupsOf({ params }: Job): Method[][] {
  const methods = params.methods.map((chosen) => ({
    ...detectors.create(chosen),
    label: labelOf(chosen),
  }));
  const keyOf = (method: Method) => (isPlain(method) ? JSON.stringify(method.recipe) : method);
  return [...groupBy(methods, keyOf).values()];
}

/** The problem of one repeat, after checking that every method can work on it. */
export function problemOf(job: Job, { problem: original, given }: Loaded, repeat: number): Problem {
  const { shift } = job.params;
  const random = job.random('shift', repeat);
  const problem = shift ? shifts.create(shift, { problem: original, random }) : original;
  const ood = Object.values(problem.ood);
  requireParts(problem.parts, given ? ['validation'] : ['train', 'validation']);
  requireParts(problem.parts, ood.length > 0 ? ['test'] : []);
  if (ood.some(({ nodes }) => nodes.length === 0)) {
    throw new InputError('params.shift.ood: no node has one of these classes. List others.');
  }
  const exposed = groupsOf(job)
    .flat()
    .find(({ recipe }) => recipe.penalty?.needsOutliers);
  if (exposed && !problem.outliers?.nodes.length) {
    const fault = `"${exposed.label}" learns from known outliers, and the shift has none`;
    throw new InputError(`${fault}. List their classes under params.shift.outliers.`);
  }
  return problem;
}

interface Trained {
  logitsOf: (scene: Scene) => Promise<Tensor>;
  training?: Training;
}

async function train(
  task: TaskContext<GraphDetectKind>,
  { table }: Loaded,
  problem: Problem,
  { group, repeat }: Trial,
): Promise<Trained> {
  const { recipe } = at(at(groupsOf(task), group), 0);
  const learner = new Learner(task.device, problem, recipe, task.random('network', repeat));
  const { curve, best } = await fit(task, learner, task.params.epochs);
  const network = carryingFeatures(toGraphModel(best.weights, normalizes(task)), table);
  const model = modelOutput(new Classifier(network, table.shape, problem.classes));
  return {
    logitsOf: (scene) => learner.logits(best.weights, scene),
    training: { curve, epoch: best.epoch, model },
  };
}

export const runTrial = defineTask({
  name: 'run-trial',
  setup: load,
  async run(loaded, trial: Trial, _: null, task): Promise<Findings> {
    const { given } = loaded;
    const problem = problemOf(task, loaded, trial.repeat);
    const { logitsOf, training }: Trained = given
      ? { logitsOf: (scene) => given.logits(scene, problem.classes.names.length) }
      : await train(task, loaded, problem, trial);

    const logits = new Map<Scene, Tensor>();
    for (const scene of scenesOf(problem)) {
      logits.set(scene, await logitsOf(scene));
    }
    const methods: [string, Judgement][] = [];
    for (const { label, score } of at(groupsOf(task), trial.group)) {
      methods.push([label, await judge(task.device, problem, score, logits)]);
    }
    return { repeat: trial.repeat, methods: Object.fromEntries(methods), training };
  },
});
