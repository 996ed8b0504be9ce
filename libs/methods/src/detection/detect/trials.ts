import { at, entry } from '@shiftwork/protocol';
import { mapInTurn } from '../../common/in-turn';
import type { Detector, Judgement } from '../detectors/detector';
import type { Findings, Panel } from '../panel';
import { mixBatches, type MixedBatch } from './streams';

export type Side = keyof MixedBatch;

export interface TrialBatch extends Record<Side, Judgement[]> {
  measures?: Record<string, number>;
}

/** One method on the data mixed with one OOD set. */
export type Trial = TrialBatch[];

/** By OOD set, and then by method. */
export type Trials = Record<string, Record<string, Trial>>;

export function runTrials(
  { members }: Panel,
  { familiar, unfamiliar }: Record<Side, Findings>,
  batchSize: number,
): Promise<Record<string, Trial>> {
  const batches = mixBatches(familiar.predictions.length, unfamiliar.predictions.length, batchSize);
  return mapInTurn(members, (detector, label) => {
    const pick = ({ judgements }: Findings, rows: number[]) =>
      rows.map((row) => at(entry(judgements, label), row));
    const mixed = batches.map((rows) => ({
      familiar: pick(familiar, rows.familiar),
      unfamiliar: pick(unfamiliar, rows.unfamiliar),
    }));
    return followMixed(detector, mixed);
  });
}

async function followMixed(detector: Detector, mixed: Trial): Promise<Trial> {
  const stream = mixed.map(({ familiar, unfamiliar }) => ({
    judgements: [...familiar, ...unfamiliar],
    isFamiliar: [...familiar.map(() => true), ...unfamiliar.map(() => false)],
  }));
  const followed = await detector.follow?.(stream);
  const separated = followed?.map(({ judgements, measures }, index) => {
    const count = at(mixed, index).familiar.length;
    return { familiar: judgements.slice(0, count), unfamiliar: judgements.slice(count), measures };
  });
  return separated ?? mixed;
}

export function sideOf(trial: Trial, side: Side): Judgement[] {
  return trial.flatMap((batch) => batch[side]);
}
