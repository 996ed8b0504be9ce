import type { Implementation } from '@shiftwork/kit';

export const graphsKinds: Implementation[] = [];
