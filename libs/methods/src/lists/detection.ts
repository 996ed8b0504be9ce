import type { Implementation } from '@shiftwork/kit';

export const detectionKinds: Implementation[] = [];
