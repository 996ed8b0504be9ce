/** As `mapValues`, for work that takes time. One value is finished before the next is begun. */
export async function mapInTurn<From, To>(
  record: Readonly<Record<string, From>>,
  convert: (value: From, key: string) => Promise<To>,
): Promise<Record<string, To>> {
  const entries: [string, To][] = [];
  for (const [key, value] of Object.entries(record)) {
    entries.push([key, await convert(value, key)]);
  }
  return Object.fromEntries(entries);
}

/** The same for a list. */
export async function inTurn<Item, Result>(
  items: readonly Item[],
  work: (item: Item, index: number) => Promise<Result>,
) {
  const results: Result[] = [];
  for (const [index, item] of items.entries()) {
    results.push(await work(item, index));
  }
  return results;
}
