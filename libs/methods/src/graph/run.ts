import { argMax, type Device, numbersOf, type Tensor } from '@shiftwork/engine';
import { defineTask, implement } from '@shiftwork/job-runtime';
import { carryingFeatures, Classifier, mapItems, modelOutput } from '@shiftwork/ml';
import { labelOf, type Summary } from '@shiftwork/spec';
import { at, groupBy, InputError, mapInTurn, memoize, prefixKeys, range } from '@shiftwork/util';
import { type Detector, detectors, isPlain } from './detectors';
import { requireGraphInputs } from './given-network';
import type { Graph, NodeSet, Parts, Problem } from './graph';
import { type Env, graphDetectKind, type Job } from './kind';
import { load, type Loaded, normalizes } from './load';
import {
  type MethodResult,
  type NetworkResult,
  type NodeResults,
  pickNodes,
  report,
} from './report';
import type { Scorer } from './scores';
import { shifts } from './shifts';
import { toGraphModel } from './to-onnx';
import { train } from './train';

/** Methods that would train the very same network share it. Each group has its methods by label. */
function groupsOf({ params }: Env): Record<string, Detector>[] {
  const methods = params.methods.map((one) => [labelOf(one), detectors.create(one)] as const);
  const groups = groupBy(methods, ([label, detector]) =>
    isPlain(detector) ? JSON.stringify(detector.options) : label,
  );
  return [...groups.values()].map((group) => Object.fromEntries(group));
}

/** The problem of one repeat, after checking that every method can work on it. */
function problemOf(job: Env, { problem: original, given }: Loaded, repeat: number): Problem {
  const { shift, methods } = job.params;
  const random = job.random('shift', repeat);
  const problem = shift ? shifts.create(shift, { problem: original, random }) : original;
  const ood = Object.values(problem.ood);
  requireParts(problem.parts, given ? ['validation'] : ['train', 'validation']);
  requireParts(problem.parts, ood.length > 0 ? ['test'] : []);
  if (ood.some(({ nodes }) => nodes.length === 0)) {
    throw new InputError('params.shift.ood: no node has one of these classes. List others.');
  }
  const exposed = methods.find((chosen) => detectors.create(chosen).regulariser?.needsOutliers);
  if (exposed && !problem.outliers?.nodes.length) {
    const fault = `"${labelOf(exposed)}" learns from known outliers, and the shift has none`;
    throw new InputError(`${fault}. List their classes under params.shift.outliers.`);
  }
  return problem;
}

function requireParts(parts: Parts, needed: readonly (keyof Parts)[]): void {
  const missing = needed.find((name) => parts[name].length === 0);
  if (missing) {
    const fault = `inputs.graph has no in-distribution nodes in the part "${missing}"`;
    const marking = 'in the column "split", or in an array such as train_mask or val_mask';
    throw new InputError(`${fault}. Label some, and mark them ${marking}.`);
  }
}

/** One network of one repeat, and the methods that score with it. */
const runNetwork = defineTask({
  name: 'run-trial',
  setup: load,
  async run(
    loaded,
    item: Record<'group' | 'repeat', number>,
    _: null,
    task,
  ): Promise<NetworkResult> {
    const { given, table } = loaded;
    const { repeat } = item;
    const group = at(groupsOf(task), item.group);
    const problem = problemOf(task, loaded, repeat);
    const scoreBy = (logitsOf: (graph: Graph) => Promise<Tensor>) => {
      const logitsOnce = memoize(logitsOf);
      return mapInTurn(group, ({ score }) => scoreSets(task.device, problem, score, logitsOnce));
    };
    if (given) {
      const classCount = problem.classes.names.length;
      return { repeat, methods: await scoreBy((graph) => given.logits(graph, classCount)) };
    }
    const random = task.random('network', repeat);
    const trained = await train(task, problem, at(Object.values(group), 0), random);
    const network = carryingFeatures(toGraphModel(trained.weights, normalizes(task)), table);
    const model = modelOutput(new Classifier(network, table.shape, problem.classes));
    const training = { curve: trained.curve, epoch: trained.epoch, model };
    return { repeat, methods: await scoreBy(trained.logitsOf), training };
  },
});

async function scoreSets(
  device: Device,
  problem: Problem,
  score: Scorer,
  logitsOf: (graph: Graph) => Promise<Tensor>,
): Promise<MethodResult> {
  const scoreNodes = async ({ graph, nodes }: NodeSet): Promise<NodeResults> => {
    const computed = await device.compute(await logitsOf(graph), (logits) => ({
      scores: score(logits, graph),
      predicted: argMax(logits),
    }));
    const [scores, predicted] = [numbersOf(computed.scores), numbersOf(computed.predicted)];
    if (!scores.every(Number.isFinite)) {
      const cure = 'Check that the features are scaled as the network expects';
      throw new InputError(`Some nodes got NaN or an infinite score. ${cure}.`);
    }
    return { scores: pickNodes(scores, nodes), predicted: pickNodes(predicted, nodes) };
  };
  return {
    graph: await scoreNodes({ graph: problem.graph, nodes: problem.graph.nodes }),
    ood: await mapInTurn(problem.ood, scoreNodes),
    candidates: await mapInTurn(problem.candidates, scoreNodes),
  };
}

async function run(job: Job): Promise<Summary> {
  const problem = problemOf(job, await job.once(load), 0);
  const items = range(job.params.repeats).flatMap((repeat) =>
    groupsOf(job).map((_, group) => ({ group, repeat })),
  );
  const onResult = ({ repeat, training, methods }: NetworkResult) => {
    const curve = repeat === 0 ? (training?.curve ?? []) : [];
    for (const label of Object.keys(methods)) {
      curve.forEach((losses, index) => job.report(index + 1, prefixKeys(label, losses)));
    }
  };
  const work = { task: runNetwork, shared: null, unit: 'networks', onResult };
  const results = await mapItems(job, items, work);
  await job.checkpointNow(results);
  return report(job, problem, results);
}

export const graphDetect = implement(graphDetectKind, {
  requires: (model) => requireGraphInputs(model.graph),
  tasks: [runNetwork],
  run,
});
