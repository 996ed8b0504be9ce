import type { Implementation } from '@shiftwork/kit';

export const clipKinds: Implementation[] = [];
