import { family } from '@shiftwork/protocol';
import { grid } from './grid';
import { random } from './random';
import { sobol } from './sobol';
import { tpe } from './tpe';

export { MOST_SOBOL_DIMENSIONS } from './sobol-directions';

export const samplers = family([grid, random, sobol, tpe]);
