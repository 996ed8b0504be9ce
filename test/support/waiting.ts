import { vi } from 'vitest';

/** Waits until a check gives something truthy, and gives that. */
export function until<Value>(check: () => Value | Promise<Value>) {
  return vi.waitUntil(check, { timeout: 120_000, interval: 25 });
}
