const MOST_ITEMS = 100_000;

/**
 * Which runners have had which items of one task. Rounds return to the same clients, and a runner
 * that has seen one has its corrupted images or its directions in memory.
 */
export class Affinity {
  private readonly places = new Map<number | string, Set<string>>();

  record(item: unknown, place: string): void {
    if (isKey(item) && this.places.size < MOST_ITEMS) {
      this.places.set(item, (this.places.get(item) ?? new Set<string>()).add(place));
    }
  }

  /** -1 if only this place knows the item, 1 if only its rivals do, and otherwise 0. */
  cost(item: unknown, place: string, rivals: readonly string[]): number {
    const known = isKey(item) ? this.places.get(item) : undefined;
    const isKnownElsewhere = rivals.some((rival) => known?.has(rival));
    return Number(isKnownElsewhere) - Number(known?.has(place) ?? false);
  }
}

function isKey(item: unknown): item is number | string {
  return typeof item === 'number' || typeof item === 'string';
}
