import type { Implementation } from '@shiftwork/kit';
import { badOod } from '../reliability/bad-ood/run';
import { geometricOdin } from '../reliability/geometric-odin/run';
import { sdde } from '../reliability/sdde/run';

export const trainingKinds: Implementation[] = [sdde, geometricOdin, badOod];
