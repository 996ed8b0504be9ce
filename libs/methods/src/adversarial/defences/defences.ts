import { family } from '@shiftwork/protocol';
import { et3 } from './et3';
import { noise } from './noise';
import { purifierDefences } from './purifiers';

export const defences = family([et3, noise, ...purifierDefences]);
