import { constant, mul, neg, type Tensor, tensor } from '@shiftwork/engine';
import type { FitCheckpoint } from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, mapValues, sumOf } from '@shiftwork/util';
import type { Labeller } from './explor';
import { binColumns, type BinnedColumn } from './grower';
import type { Job } from './kind';
import { fitLatentSpace, type LatentSpace, project } from './latent-space';

/** So many of a direction's thresholds tell its sign. */
const THRESHOLDS_COMPARED = 32;

export interface Saved {
  space: LatentSpace;
  labellers: Labeller[];
  networks: Record<string, FitCheckpoint>;
}

/** As 0.1.0 wrote it. */
interface Released {
  labellers: Labeller[];
  networks: Record<string, Omit<FitCheckpoint, 'summary'> & { reported: Summary }>;
}

export async function resume(job: Job, features: Tensor): Promise<Saved> {
  const saved = await job.restore<Saved | Released>();
  if (saved && 'space' in saved) {
    return saved;
  }
  const space = await fitLatentSpace(job, features, job.params);
  return saved ? upgraded(job, saved, space, features) : { space, labellers: [], networks: {} };
}

/** 0.1.0 saved no space, and left its signs to rounding. The trees' thresholds show them. */
async function upgraded(
  { device }: Job,
  { labellers, networks }: Released,
  space: LatentSpace,
  features: Tensor,
): Promise<Saved> {
  const latents = await device.compute({ space, features }, (own) => {
    const asFitted = project(own.space, own.features);
    return { asFitted, turned: neg(asFitted) };
  });
  const [asFitted, turned] = [binColumns(latents.asFitted), binColumns(latents.turned)];
  const used = asFitted.map((): number[] => []);
  for (const { forest } of labellers) {
    forest.columns.forEach((column, node) => {
      if (forest.lefts[node] !== node && at(used, column).length < THRESHOLDS_COMPARED) {
        at(used, column).push(at(forest.thresholds, node));
      }
    });
  }
  const misfit = (thresholds: number[], { cuts }: BinnedColumn) =>
    sumOf(thresholds.map((own) => Math.min(...cuts.map((cut) => Math.abs(cut - own)))));
  const signs = used.map((own, column) =>
    misfit(own, at(turned, column)) < misfit(own, at(asFitted, column)) ? -1 : 1,
  );
  const directions = await device.compute(space.directions, (own) =>
    mul(own, constant(tensor(signs))),
  );
  // The networks also read directions that no tree does. With any such, they start again.
  const valid = used.every(({ length }) => length > 0) ? networks : {};
  const converted = mapValues(valid, ({ reported, ...own }) => {
    const summary = Object.fromEntries(Object.values(reported).map((loss) => ['train/loss', loss]));
    return { ...own, summary };
  });
  return { space: { ...space, directions }, labellers, networks: converted };
}
