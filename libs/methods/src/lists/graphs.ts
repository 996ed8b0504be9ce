import type { Implementation } from '@shiftwork/kit';
import { graphDetect } from '../graph/run';
import { explor } from '../reliability/explor/run';

export const graphsKinds: Implementation[] = [graphDetect, explor];
