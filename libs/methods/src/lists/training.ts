import type { Implementation } from '@shiftwork/kit';

export const trainingKinds: Implementation[] = [];
