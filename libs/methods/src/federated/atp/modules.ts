import { isStatistic, type Model, type Parameter } from '@shiftwork/engine';
import { InputError } from '@shiftwork/protocol';
import { KEEP_BATCH_NORM } from '../../adaptation/adapter';

export const VARIANTS = ['full', 'params-only', 'stats-only'] as const;
export type Variant = (typeof VARIANTS)[number];

const NO_STATISTICS = 'The model has no batch norm, so it has no running statistics to adapt';

/** The tensors that get a rate. */
export function modulesOf(model: Model, variant: Variant, warn: (message: string) => void) {
  if (!model.hasBatchNorm && variant === 'stats-only') {
    throw new InputError(
      `${NO_STATISTICS}, and "stats-only" has nothing to learn. ${KEEP_BATCH_NORM}`,
    );
  }
  if (!model.hasBatchNorm && variant === 'full') {
    const loss =
      'ATP runs as "params-only", which helps under label shift but hardly under feature shift';
    warn(`${NO_STATISTICS}. ${loss}. ${KEEP_BATCH_NORM}`);
  }
  const isIncluded = (parameter: Parameter) =>
    variant === 'full' || isStatistic(parameter) === (variant === 'stats-only');
  return model.parameters.filter(isIncluded);
}
