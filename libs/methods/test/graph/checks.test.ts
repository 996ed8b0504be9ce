import { numberOf, numbersOf, storedStatistics, tensor } from '@shiftwork/engine';
import { chunk, mapValues, meanOf, range, sumOf } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { describe, expect, it } from 'vitest';
import { numberedClasses } from '@shiftwork/data';
import { bitsOf, toDeviation } from '../../src/graph/networks/bottleneck';
import { sharedInformation } from '../../src/graph/networks/club';
import { Layers } from '../../src/graph/networks/layers';
import { featureNetwork, structureNetwork, tribe } from '../../src/graph/networks/tribe';
import { shifts } from '../../src/graph/problem/shifts';
import { energyScorer, smoothed } from '../../src/graph/scorers';
import { near, run } from '../reference';
import { device, graph, sceneOf } from './support';

const random = Random.keyed('graph checks');
const drawRows = (count, width) => range(count).map(() => range(width).map(() => random.uniform()));
const drawPairs = (count, nodes) => range(count).map(() => random.sampleIndices(nodes, 2));

describe('smoothing', () => {
  const path = [
    [0, 1],
    [1, 2],
  ];
  it.each([
    [1, 'halve', [1.5, 2.25, 3, 4]],
    [2, 'halve', [1.875, 2.25, 2.625, 2]],
    [2, 'keep', [1.875, 2.25, 2.625, 8]],
  ])('in %i round(s), on a path and a lone node to %s', async (rounds, isolated, expected) => {
    const scene = sceneOf(drawRows(4, 1), path, isolated);
    const smooth = device.compile((scores) => smoothed(scores, scene, rounds));
    expect(numbersOf(await smooth(tensor([1, 2, 4, 8])))).toEqual(expected);
  });
});

describe('the bottleneck', () => {
  it('counts its divergence in bits', async () => {
    const compute = device.compile(([center, deviation]) => bitsOf(center, deviation));
    const bits = await compute([tensor([1, 0], [1, 2]), tensor([1, 0.5], [1, 2])]);
    expect(numberOf(bits)).toBeCloseTo(1.180337, 5);
  });

  it('starts with little noise', async () => {
    expect(numberOf(await device.compile(toDeviation)(tensor([0])))).toBeCloseTo(0.00247569, 8);
  });
});

describe('CLUB', () => {
  const estimate = async (rows) => {
    const compute = device.compile(({ latent, ...guess }) => sharedInformation(guess, latent));
    const toMatrix = (own) => tensor(own.flat(), [own.length, own[0].length]);
    return numberOf(await compute(mapValues(rows, toMatrix)));
  };

  it('is 1 for a critic that knows both of two values', async () => {
    const latent = [[0], [2]];
    expect(await estimate({ center: latent, latent, logVariance: [[0], [0]] })).toBe(1);
  });

  it('equals the mean over all pairs', async () => {
    const [center, logVariance, latent] = range(3).map(() => drawRows(9, 3));
    const cost = (one, other) =>
      sumOf(
        center[one].map((m, k) => (m - latent[other][k]) ** 2 / 2 / Math.exp(logVariance[one][k])),
      );
    const pairs = range(9).flatMap((one) =>
      range(9).map((other) => cost(one, other) - cost(one, one)),
    );
    expect(await estimate({ center, logVariance, latent })).toBeCloseTo(meanOf(pairs), 6);
  });
});

describe('the three networks', () => {
  const sizes = { features: 4, width: 6, classes: 3, dropout: 0.5 };
  const layers = new Layers(random);
  const joint = tribe(layers, layers, sizes, { variant: 'ib', beta: 0.01 }).forward;
  const structure = structureNetwork(layers, sizes, 0.01);
  const feature = featureNetwork(layers, sizes, 0.01);
  const [rows, pairs] = [drawRows(12, 4), drawPairs(20, 12)];

  async function scoresOf(network, scene) {
    const compute = device.compile((weights) => {
      const { logits } = network({ scene, weights, batchNorm: storedStatistics });
      return energyScorer({ rounds: network === feature ? 0 : 2 })(logits, scene);
    });
    return numbersOf(await compute(layers.weights()));
  }

  it('give renumbered nodes the same scores', async () => {
    const order = random.shuffle(range(12));
    const renumbered = sceneOf(
      order.map((node) => rows[node]),
      pairs.map((pair) => pair.map((node) => order.indexOf(node))),
    );
    const scores = await scoresOf(joint, sceneOf(rows, pairs));
    expect(await scoresOf(joint, renumbered)).toEqual(
      near(
        order.map((node) => scores[node]),
        5,
      ),
    );
  });

  it.each([
    ['structure', structure, sceneOf(drawRows(12, 4), pairs), sceneOf(rows, drawPairs(20, 12))],
    ['feature', feature, sceneOf(rows, drawPairs(20, 12)), sceneOf(drawRows(12, 4), pairs)],
  ])('see no more than they should: %s', async (_, network, unseen, seen) => {
    const scores = await scoresOf(network, sceneOf(rows, pairs));
    expect(await scoresOf(network, unseen)).toEqual(scores);
    expect(await scoresOf(network, seen)).not.toEqual(scores);
  });

  it('leave the joint one alone when alpha is 0', async () => {
    const methods = [
      { name: 'tribe', width: 8 },
      { name: 'tribe', width: 8, as: 'off', variant: 'full', alpha: 0 },
      { name: 'tribe', width: 8, as: 'on', variant: 'full' },
    ];
    const { outputs } = await run({
      kind: 'graph.detect',
      inputs: { graph },
      params: { methods, epochs: 4 },
    });
    expect(outputs['off/model'].equals(outputs['tribe/model'])).toBe(true);
    expect(outputs['on/model'].equals(outputs['tribe/model'])).toBe(false);
  });
});

describe('shifts', () => {
  const problemOf = (scene, classCount) => {
    const nodes = range(scene.ids.length);
    const labels = Int32Array.from(nodes, (node) => node % classCount);
    const [train, validation, test] = chunk(nodes, Math.ceil(nodes.length / 3));
    const parts = { train, validation, test };
    return { scene, labels, parts, classes: numberedClasses(classCount), ood: {}, candidates: {} };
  };
  const shift = (chosen, problem) =>
    shifts.create(shifts.schema.parse(chosen), { problem, random });

  it("redraws a graph of Cora's size with about 6783 edges, a third of them within blocks", () => {
    const ring = range(5278).map((edge) => [
      edge % 2708,
      (edge + 1 + Math.floor(edge / 2708)) % 2708,
    ]);
    const problem = problemOf(sceneOf(drawRows(2708, 1), ring), 7);
    expect(problem.scene.topology.edgeCount).toBe(10_556);
    const { ood, outliers } = shift('structure', problem);
    const { topology, features } = ood[''].scene;
    expect(Math.abs(topology.edgeCount - 6783)).toBeLessThan(400);
    const blockOf = (node) => Math.min(6, Math.floor(node / 386));
    const isWithin = topology.neighbours.flatMap((others, node) =>
      others.map((other) => Number(blockOf(other) === blockOf(node))),
    );
    expect(meanOf(isWithin)).toBeCloseTo(1 / 3, 1);
    expect(features).toBe(problem.scene.features);
    expect(outliers.scene.topology.neighbours).not.toEqual(topology.neighbours);
  });

  it("blends two nodes' features, and keeps the edges", () => {
    const oneHot = range(40).map((node) => range(40).map((column) => Number(column === node)));
    const problem = problemOf(sceneOf(oneHot, drawPairs(50, 40)), 2);
    const { scene, nodes } = shift('feature', problem).ood[''];
    const rows = chunk(numbersOf(scene.features), 40).map((row) =>
      row.filter((value) => value > 0),
    );
    expect(rows.map(sumOf)).toEqual(near(Array(40).fill(1)));
    expect(Math.max(...rows.map((row) => row.length))).toBe(2);
    expect(scene.topology).toBe(problem.scene.topology);
    expect(nodes).toEqual(range(40));
  });

  it.each([
    ['label', [4, 5, 6], [3], [0, 1, 2]],
    [{ name: 'label', ood: [6, 1] }, [0, 2, 3, 4, 5], [], [1, 6]],
  ])('leaves classes out: %j', (chosen, familiar, known, unknown) => {
    const { parts, outliers, ood } = shift(chosen, problemOf(sceneOf(drawRows(21, 1), []), 7));
    const classesOf = (nodes) => [...new Set(nodes.map((node) => node % 7))];
    expect(Object.values(parts).map(classesOf)).toEqual([familiar, familiar, familiar]);
    expect(classesOf(outliers.nodes)).toEqual(known);
    expect(classesOf(ood[''].nodes)).toEqual(unknown);
  });
});
