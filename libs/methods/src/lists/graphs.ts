import type { Implementation } from '@shiftwork/kit';
import { graphDetect } from '../graph/run';

export const graphsKinds: Implementation[] = [graphDetect];
