import { commandKind, type Kind } from '@shiftwork/protocol';
import { pipelineKind } from './pipeline/kind';

/** The kinds that need no runner. */
export const orchestrationKinds: Kind[] = [pipelineKind, commandKind];
