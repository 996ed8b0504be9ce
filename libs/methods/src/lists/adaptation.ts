import type { Implementation } from '@shiftwork/kit';
import { adapt } from '../adaptation/adapt/run';

export const adaptationKinds: Implementation[] = [adapt];
