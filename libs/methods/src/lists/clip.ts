import type { Implementation } from '@shiftwork/kit';
import { temporal } from '../detection/temporal/run';
import { carot } from '../reliability/carot/run';

export const clipKinds: Implementation[] = [carot, temporal];
