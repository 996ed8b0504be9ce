import { type Classes, rowAt } from '@shiftwork/data';
import { floatsOf, tensor } from '@shiftwork/engine';
import {
  at,
  family,
  InputError,
  looseText,
  methodDefiner,
  nonNegativeNumber,
  oneOrMany,
  range,
} from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { classIndices } from '../../common/class-indices';
import type { NodeSet, Problem, Scene } from './problem';
import { Topology } from './topology';

// The benchmark of "Energy-based Out-of-Distribution Detection for Graph Neural Networks".

const defineShift = methodDefiner<{ problem: Problem; random: Random }, Problem>();

/** One draw is for the test and another for training. All of their nodes count as unfamiliar. */
function withDrawn(problem: Problem, random: Random, draw: (random: Random) => Scene): Problem {
  const drawFor = (purpose: string): NodeSet => ({
    scene: draw(random.fork(purpose)),
    nodes: range(problem.labels.length),
  });
  const outliers = problem.outliers ?? drawFor('outliers');
  return { ...problem, outliers, ood: { '': drawFor('ood') } };
}

const structure = defineShift({
  name: 'structure',
  description: 'The same features, with edges from a random block model.',
  options: {
    within: nonNegativeNumber.default(1.5).describe("A block's density, over the graph's."),
    across: nonNegativeNumber.default(0.5).describe("That between blocks, over the graph's."),
  },
  create(densities, { problem, random }) {
    const { scene, classes } = problem;
    return withDrawn(problem, random, (own) =>
      scene.with({ topology: blockModel(scene.topology, classes.names.length, densities, own) }),
    );
  },
});

/** Blocks are runs of nodes in the file's order, and the last takes the remainder. */
function blockModel(
  { nodeCount, edgeCount }: Topology,
  blocks: number,
  { within, across }: Record<'within' | 'across', number>,
  random: Random,
): Topology {
  const density = edgeCount / (nodeCount * (nodeCount - 1));
  const size = Math.max(1, Math.floor(nodeCount / blocks));
  const laterNeighbours = range(nodeCount).map((node) => {
    const block = Math.floor(node / size);
    const blockEnd = block < blocks - 1 ? (block + 1) * size : nodeCount;
    return [
      ...drawBetween(node + 1, blockEnd, within * density, random),
      ...drawBetween(blockEnd, nodeCount, across * density, random),
    ];
  });
  const sources = laterNeighbours.flatMap((nodes, node) => nodes.map(() => node));
  return new Topology(nodeCount, { sources, targets: laterNeighbours.flat() });
}

/** Each number in [start, end) with one probability. Drawing the gaps spares a visit to each. */
function drawBetween(start: number, end: number, probability: number, random: Random): number[] {
  const logOfMiss = Math.log1p(-Math.min(probability, 1));
  const gap = () => Math.floor(Math.log1p(-random.uniform()) / logOfMiss);
  const drawn: number[] = [];
  for (let next = start + gap(); next < end; next += 1 + gap()) {
    drawn.push(next);
  }
  return drawn;
}

const feature = defineShift({
  name: 'feature',
  description: "The same edges, with each node's features a blend of two random nodes'.",
  options: {},
  create: (_, { problem, random }) =>
    withDrawn(problem, random, (own) => withBlendedFeatures(problem.scene, own)),
});

function withBlendedFeatures(scene: Scene, random: Random): Scene {
  const { shape } = scene.features;
  const original = floatsOf(scene.features);
  const blended = new Float32Array(original.length);
  const anyRow = () => rowAt(original, random.integer(scene.ids.length), shape.slice(1));
  for (const node of range(scene.ids.length)) {
    const [first, second, share] = [anyRow(), anyRow(), random.uniform()];
    const row = first.map((value, column) => share * value + (1 - share) * at(second, column));
    blended.set(row, node * row.length);
  }
  return scene.with({ features: tensor(blended, shape) });
}

const classList = oneOrMany(z.array(looseText()).min(1)).optional();

const label = defineShift({
  name: 'label',
  description: 'The same graph, with some classes left out of training.',
  options: {
    ood: classList.describe('The unfamiliar classes. By default, those before the middle one.'),
    outliers: classList.describe('Classes that training may see as unfamiliar.'),
  },
  create(options, { problem }) {
    const { scene, labels, parts } = problem;
    const { ood, outliers } = leftOutClasses(options, problem.classes);
    const membersOf = (classes: number[]) => ({
      scene,
      nodes: range(labels.length).filter((node) => classes.includes(at(labels, node))),
    });
    const leftOut = [-1, ...ood, ...outliers];
    const familiar = (nodes: readonly number[]) =>
      nodes.filter((node) => !leftOut.includes(at(labels, node)));
    return {
      ...problem,
      parts: {
        train: familiar(parts.train),
        validation: familiar(parts.validation),
        test: familiar(parts.test),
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
