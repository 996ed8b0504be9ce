// Its `mapValues` and `groupBy` are not used, since they mishandle the key `__proto__`.
export { chunk, clamp, mean as meanOf, memoize, omit } from 'es-toolkit';

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The item at an index that the caller knows to exist. A negative index counts from the end. */
export function at<Item>(items: ArrayLike<Item>, index: number): Item {
  const item = items[index < 0 ? items.length + index : index];
  if (item === undefined) {
    throw new RangeError(`No item ${index} among ${items.length}`);
  }
  return item;
}

/** The value of a key that the caller knows to exist. */
export function entry<Item>(record: Readonly<Record<string, Item>>, key: string): Item {
  const item = lookUp(record, key);
  if (item === undefined) {
    throw new RangeError(`No entry "${key}"`);
  }
  return item;
}

/** The value of a key that came from a user, who may well have written `constructor`. */
export function lookUp<Item>(record: Readonly<Record<string, Item>>, key: string) {
  return Object.hasOwn(record, key) ? record[key] : undefined;
}

export function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  convert: (value: From, key: string) => To,
): Record<string, To> {
  const entries = Object.entries(record).map(([key, value]) => [key, convert(value, key)] as const);
  return Object.fromEntries(entries);
}

/** The entries of a record that have the keys of another. */
export function pickLike<Item>(record: Readonly<Record<string, Item>>, like: object) {
  return Object.fromEntries(Object.keys(like).map((key) => [key, entry(record, key)]));
}

/** An empty prefix adds nothing. */
export function prefixKeys<Item>(prefix: string, record: Readonly<Record<string, Item>>) {
  if (prefix === '') {
    return { ...record };
  }
  const entries = Object.entries(record).map(([key, item]) => [`${prefix}/${key}`, item] as const);
  return Object.fromEntries(entries);
}

/** `{a: {b: 1}}` becomes `{'a/b': 1}`. */
export function flattenKeys<Item>(
  groups: Readonly<Record<string, Readonly<Record<string, Item>>>>,
) {
  const prefixed = Object.entries(groups).map(([prefix, group]) => prefixKeys(prefix, group));
  return Object.fromEntries(prefixed.flatMap((group) => Object.entries(group)));
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key) {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key) ?? [];
    group.push(item);
    groups.set(key, group);
  }
  return groups;
}

export function sumOf(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) {
    total += value;
  }
  return total;
}

export function productOf(values: readonly number[]): number {
  return values.reduce((product, value) => product * value, 1);
}
