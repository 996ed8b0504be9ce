import { isDeepStrictEqual } from 'node:util';
import {
  either,
  isRecord,
  joinPath,
  label,
  lookUp,
  range,
  setPath,
  validate,
  ValidationError,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { adapters } from '../../adaptation/adapters';
import { SURGICAL_BLOCKS } from '../../adaptation/baselines/surgical';
import type { ChosenAdapter } from '../../adaptation/parts/wrapping';

const MOST_SETTINGS = 64;

/** One way to take a value from each of a baseline's lists. */
export interface Setting {
  chosen: ChosenAdapter;
  /** Such as "optimizer.lr: 0.01". */
  picked: string[];
}

/** It keeps its lists, and gains the defaults that all its settings share. */
const withLists = z
  .looseObject({ name: z.enum(adapters.names), as: label.optional() })
  .describe(
    "A method with lists for some options. The best setting on the sources' rows is tested.",
  )
  .transform((written, context) => {
    try {
      const all = settingsOf(written).map(({ chosen }) => chosen);
      return withSharedDefaults(written, all) as ChosenAdapter;
    } catch (error) {
      if (!(error instanceof ValidationError)) {
        throw error;
      }
      for (const { path, message } of error.errors) {
        context.addIssue({ code: 'custom', path: path.split('.'), message });
      }
      return z.NEVER;
    }
  });

const hasLists = (written: unknown) => isRecord(written) && findList(written) !== undefined;

export const baselineSchema = z.preprocess(
  withAllBlocks,
  either(hasLists, withLists, adapters.schema),
);

/** Every combination of the values in its lists. A baseline without lists has one. */
export function settingsOf(written: unknown, picked: string[] = []): Setting[] {
  const list = findList(written);
  if (!list) {
    return [{ chosen: validate(adapters.schema, written), picked }];
  }
  const settings: Setting[] = [];
  for (const value of list.values) {
    const text = `${list.path}: ${JSON.stringify(value)}`;
    settings.push(...settingsOf(setPath(written, list.path, value), [...picked, text]));
    if (settings.length > MOST_SETTINGS) {
      throw ValidationError.at(list.path, `makes more than ${MOST_SETTINGS} settings. List fewer.`);
    }
  }
  return settings;
}

/** The first list that stands where the method takes one value. Some options are lists anyway. */
function findList(written: unknown) {
  const { issues = [] } = adapters.schema.safeParse(written).error ?? {};
  const found = issues.map(({ path }) => ({
    path: joinPath(...path),
    values: valueAt(written, path),
  }));
  return found.find(
    (each): each is { path: string; values: unknown[] } =>
      each.path !== '' && Array.isArray(each.values) && each.values.length > 0,
  );
}

function valueAt(written: unknown, path: PropertyKey[]): unknown {
  return path.reduce((node, key) => (node as Record<PropertyKey, unknown> | null)?.[key], written);
}

function withSharedDefaults(written: unknown, all: unknown[]): unknown {
  const [first] = all;
  if (all.every((each) => isDeepStrictEqual(each, first))) {
    return first;
  }
  if (!isRecord(written) || !all.every(isRecord)) {
    return written;
  }
  const keys = new Set([...Object.keys(written), ...all.flatMap((each) => Object.keys(each))]);
  const entries = [...keys].map((key) => {
    const own = all.map((each) => lookUp(each, key));
    return [key, withSharedDefaults(lookUp(written, key), own)] as const;
  });
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** Surgical fine-tuning is the choice of a block, so here it tries them all unless one is given. */
function withAllBlocks(written: unknown): unknown {
  const named = written === 'surgical' ? { name: written } : written;
  const block = range(SURGICAL_BLOCKS).map((index) => index + 1);
  return isRecord(named) && named.name === 'surgical' ? { block, ...named } : written;
}
