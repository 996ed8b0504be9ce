import { family } from '@shiftwork/protocol';
import { et3 } from './et3';
import { noise } from './noise';

export const defences = family([et3, noise]);
