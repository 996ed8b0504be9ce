import type { Device, Tensor } from '@shiftwork/engine';
import { at } from '@shiftwork/protocol';
import { stackRows } from '../../../adversarial/threat/rows';
import { groupMeans } from '../../maths/moments';
import type { Judgement, StreamBatch } from '../detector';
import type { Centres, Prototypes } from './prototypes';
import { splitByOtsu } from './splits';

/** What happened in one layer at one batch. */
export interface Step {
  /** None before the first batch that MSP can split. */
  scores?: number[];
  isFlipped?: boolean;
  /** The cosine between the tracked axis and the true one, where that is known. */
  alignment?: number;
}

export interface Tracking {
  device: Device;
  prototypes: Prototypes;
  flipEvery: number;
  oracle: boolean;
}

/** Follows one layer's two centres through a stream whose judgements hold MSP. */
export async function track(stream: StreamBatch[], layer: number, tracking: Tracking) {
  const { prototypes, flipEvery, oracle } = tracking;
  const truth = await trueCentres(tracking.device, stream, layer);
  let centres: Centres | undefined = oracle ? truth : undefined;
  const steps: Step[] = [];
  for (const [index, { judgements }] of stream.entries()) {
    const vectors = vectorsOf(judgements, layer);
    const trusted = splitByOtsu(judgements.map(({ score }) => score));
    centres ??= trusted && (await prototypes.centresOf(vectors, trusted));
    if (!centres) {
      steps.push({});
      continue;
    }
    const testsFlip = !oracle && flipEvery > 0 && (index + 1) % flipEvery === 0;
    const flipped: Centres | undefined =
      testsFlip && trusted ? await prototypes.flipped(vectors, centres, trusted) : undefined;
    centres = flipped ?? centres;
    const scores = await prototypes.score(vectors, centres);
    const alignment = truth && (await prototypes.alignment(centres, truth));
    steps.push({ scores, alignment, isFlipped: flipped !== undefined });
    centres = oracle ? centres : await prototypes.update(vectors, centres, scores);
  }
  return steps;
}

async function trueCentres(
  device: Device,
  stream: StreamBatch[],
  layer: number,
): Promise<Centres | undefined> {
  const sides = stream.flatMap(({ isFamiliar = [] }) => isFamiliar.map((flag) => Number(!flag)));
  if (new Set(sides).size < 2) {
    return undefined;
  }
  const all = stream.flatMap(({ judgements }) => judgements);
  return groupMeans(device, vectorsOf(all, layer), sides);
}

function vectorsOf(judgements: Judgement[], layer: number): Tensor {
  const rows = judgements.map(({ vectors = [] }) => at(vectors, layer));
  return stackRows(rows, [at(rows, 0).length]);
}
