import { type Classes, rowAt } from '@shiftwork/datasets';
import { floatsOf, tensor } from '@shiftwork/engine';
import { classIndices, poissonSample } from '@shiftwork/ml';
import type { Random } from '@shiftwork/random';
import { family, looseText, methodDefiner, nonNegativeNumber, oneOrMany } from '@shiftwork/spec';
import { at, InputError, range } from '@shiftwork/util';
import { z } from 'zod';
import { GNNSAFE } from './detectors';
import { type Edges, edgesOf, type Graph, type NodeSet, type Problem } from './graph';

const defineShift = methodDefiner<{ problem: Problem; random: Random }, Problem>();

/** One draw is for the test and another for training. All of their nodes count as OOD. */
function withDrawn(problem: Problem, random: Random, draw: (random: Random) => Graph): Problem {
  const drawFor = (purpose: string): NodeSet => ({
    graph: draw(random.fork(purpose)),
    nodes: problem.graph.nodes,
  });
  const outliers = problem.outliers ?? drawFor('outliers');
  return { ...problem, outliers, ood: { '': drawFor('ood') } };
}

const structure = defineShift({
  name: 'structure',
  description: 'The same features, with edges from a random block model.',
  paper: GNNSAFE,
  options: {
    within: nonNegativeNumber.default(1.5).describe("A block's density, over the graph's."),
    across: nonNegativeNumber.default(0.5).describe("That between blocks, over the graph's."),
  },
  create(densities, { problem, random }) {
    const { graph, classes } = problem;
    return withDrawn(problem, random, (own) =>
      graph.with({ edges: blockModel(graph, classes.names.length, densities, own) }),
    );
  },
});

/** Blocks are runs of nodes in the file's order, and the last takes the remainder. */
function blockModel(
  { ids: { length: nodeCount }, edgeCount }: Graph,
  blocks: number,
  { within, across }: Record<'within' | 'across', number>,
  random: Random,
): Edges {
  const density = edgeCount / (nodeCount * (nodeCount - 1));
  const size = Math.max(1, Math.floor(nodeCount / blocks));
  const laterNeighbours = range(nodeCount).map((node) => {
    const block = Math.floor(node / size);
    const blockEnd = block < blocks - 1 ? (block + 1) * size : nodeCount;
    return [
      ...poissonSample(random, node + 1, blockEnd, within * density),
      ...poissonSample(random, blockEnd, nodeCount, across * density),
    ];
  });
  return edgesOf(laterNeighbours);
}

const feature = defineShift({
  name: 'feature',
  description: "The same edges, with each node's features a blend of two random nodes'.",
  paper: GNNSAFE,
  options: {},
  create: (_, { problem, random }) =>
    withDrawn(problem, random, (own) => withBlendedFeatures(problem.graph, own)),
});

function withBlendedFeatures(graph: Graph, random: Random): Graph {
  const { shape } = graph.features;
  const original = floatsOf(graph.features);
  const blended = new Float32Array(original.length);
  const anyRow = () => rowAt(original, random.integer(graph.ids.length), shape.slice(1));
  for (const node of graph.nodes) {
    const [first, second, share] = [anyRow(), anyRow(), random.uniform()];
    const row = first.map((value, column) => share * value + (1 - share) * at(second, column));
    blended.set(row, node * row.length);
  }
  return graph.with({ features: tensor(blended, shape) });
}

const classList = oneOrMany(z.array(looseText()).min(1)).optional();

const label = defineShift({
  name: 'label',
  description: 'The same graph, with some classes left out of training.',
  paper: GNNSAFE,
  options: {
    ood: classList.describe('The OOD classes. By default, those before the middle one.'),
    outliers: classList.describe('Classes that training may see as OOD.'),
  },
  create(options, { problem }) {
    const { graph, labels, parts } = problem;
    const { ood, outliers } = leftOutClasses(options, problem.classes);
    const membersOf = (classes: number[]) => ({
      graph,
      nodes: graph.nodes.filter((node) => classes.includes(at(labels, node))),
    });
    const leftOut = [-1, ...ood, ...outliers];
    const keptOf = (nodes: readonly number[]) =>
      nodes.filter((node) => !leftOut.includes(at(labels, node)));
    return {
      ...problem,
      parts: {
        train: keptOf(parts.train),
        validation: keptOf(parts.validation),
        test: keptOf(parts.test),
      },
      outliers: problem.outliers ?? membersOf(outliers),
      ood: { '': membersOf(ood) },
    };
  },
});

function leftOutClasses(given: { ood?: string[]; outliers?: string[] }, classes: Classes) {
  const middle = Math.floor(classes.names.length / 2);
  const ood = given.ood ? classIndices(given.ood, classes, 'params.shift.ood') : range(middle);
  const usualOutliers = given.ood ? [] : [middle];
  const outliers = given.outliers
    ? classIndices(given.outliers, classes, 'params.shift.outliers')
    : usualOutliers;
  if (ood.some((index) => outliers.includes(index))) {
    throw new InputError('params.shift: "ood" and "outliers" share a class. List it under one.');
  }
  if (classes.names.length - ood.length - outliers.length < 2) {
    const fault = `it leaves fewer than two of the ${classes.names.length} classes to learn`;
    throw new InputError(`params.shift: ${fault}. List fewer under "ood".`);
  }
  return { ood, outliers };
}

export const shifts = family([structure, feature, label]);
