import type { Graph } from '@shiftwork/data';
import type { Surroundings } from '@shiftwork/kit';
import { at, InputError, range } from '@shiftwork/protocol';
import type { Parts } from './problem';

const MARKING = 'in the column "split", or in an array such as train_mask or val_mask';

/** The parts that the file marks. Where it marks none, they are drawn. */
export function partsOf(job: Surroundings, graph: Graph): Parts {
  const { train = [], validation = [], test = [] } = graph.parts;
  if (train.length + validation.length + test.length === 0) {
    return drawParts(job, graph);
  }
  const unlabelled = [...train, ...validation].find((node) => at(graph.labels, node) < 0);
  if (unlabelled !== undefined) {
    const fault = `its node "${at(graph.ids, unlabelled)}" is for training or validation`;
    throw new InputError(`inputs.graph: ${fault}, but has no label. Label it, or unmark it.`);
  }
  const learned = new Set(train);
  if ([...validation, ...test].some((node) => learned.has(node))) {
    job.warn('inputs.graph marks training nodes for validation or test too, which flatters it.');
  }
  return { train, validation, test };
}

function drawParts(job: Surroundings, { labels }: Graph): Parts {
  const labelled = range(labels.length).filter((node) => at(labels, node) >= 0);
  const nodes = job.random('parts').shuffle(labelled);
  const fifth = Math.floor(nodes.length / 5);
  job.warn(`inputs.graph marks no parts, so its labelled nodes are split 60/20/20 by the seed.`);
  return {
    train: nodes.slice(2 * fifth),
    validation: nodes.slice(fifth, 2 * fifth),
    test: nodes.slice(0, fifth),
  };
}

export function requireParts(parts: Parts, needed: readonly (keyof Parts)[]): void {
  const missing = needed.find((name) => parts[name].length === 0);
  if (missing) {
    const fault = `inputs.graph has no familiar nodes in the part "${missing}"`;
    throw new InputError(`${fault}. Label some, and mark them ${MARKING}.`);
  }
}
