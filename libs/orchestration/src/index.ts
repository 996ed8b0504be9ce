import { commandKind, type Kind } from '@shiftwork/protocol';
import { pipelineKind } from './pipeline/kind';
import { sweepKind } from './sweep/kind';

export { isWandbSweep, readWandbSweep } from './wandb/translate';

/** The kinds that need no runner. */
export const orchestrationKinds: Kind[] = [sweepKind, pipelineKind, commandKind];
