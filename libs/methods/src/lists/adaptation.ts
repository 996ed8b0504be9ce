import type { Implementation } from '@shiftwork/kit';

export const adaptationKinds: Implementation[] = [];
