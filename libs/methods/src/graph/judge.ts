import { argMax, type Device, numbersOf, type Tensor, type Value } from '@shiftwork/engine';
import { at, InputError, mapValues, range } from '@shiftwork/protocol';
import type { NodeSet, Problem, Scene } from './problem/problem';
import type { Scorer } from './scorers';

/** What a method says of some nodes, in their order. */
export interface Verdicts {
  scores: number[];
  predicted: number[];
}

export interface Judgement {
  /** Of every node of the familiar graph. */
  graph: Verdicts;
  ood: Record<string, Verdicts>;
  candidates: Record<string, Verdicts>;
}

export function scenesOf({ scene, ood, candidates }: Problem): Set<Scene> {
  const others = [...Object.values(ood), ...Object.values(candidates)];
  return new Set([scene, ...others.map((set) => set.scene)]);
}

export async function judge(
  device: Device,
  problem: Problem,
  score: Scorer,
  logits: ReadonlyMap<Scene, Tensor>,
): Promise<Judgement> {
  const scenes = [...logits.keys()];
  const compute = device.compile<Tensor[], Record<keyof Verdicts, Value>[]>((all) =>
    all.map((own, index) => ({ scores: score(own, at(scenes, index)), predicted: argMax(own) })),
  );
  const computed = await compute([...logits.values()]);
  const verdictsOn = ({ scene, nodes }: NodeSet): Verdicts => {
    const own = at(computed, scenes.indexOf(scene));
    const [scores, predicted] = [numbersOf(own.scores), numbersOf(own.predicted)];
    if (!scores.every(Number.isFinite)) {
      const cure = 'Check that the features are scaled as the network expects';
      throw new InputError(`Some nodes got NaN or an infinite score. ${cure}.`);
    }
    return { scores: pickNodes(scores, nodes), predicted: pickNodes(predicted, nodes) };
  };
  return {
    graph: verdictsOn({ scene: problem.scene, nodes: range(problem.labels.length) }),
    ood: mapValues(problem.ood, verdictsOn),
    candidates: mapValues(problem.candidates, verdictsOn),
  };
}

export function pickNodes(values: readonly number[], nodes: readonly number[]): number[] {
  return nodes.map((node) => at(values, node));
}
