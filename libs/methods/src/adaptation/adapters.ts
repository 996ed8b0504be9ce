import { family } from '@shiftwork/protocol';
import { bnAdapt } from './bn-adapt';
import { em } from './em';
import { source } from './source';
import { tent } from './tent';

export const adapters = family([source, bnAdapt, tent, em]);
