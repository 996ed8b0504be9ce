import parseDuration from 'parse-duration';
import { z } from 'zod';

const DECIMAL = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?`;
const WRITTEN_NUMBER = new RegExp(String.raw`^(${DECIMAL})(?:\s*/\s*(${DECIMAL}))?$`, 'i');
const WRITTEN_SIZE = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(i?)b?|b)?$/i;

/** Reads text such as `1e-3` or `8/255`. Anything else is left for the schema to judge. */
export function readNumber(value: unknown): unknown {
  const match = typeof value === 'string' ? WRITTEN_NUMBER.exec(value.trim()) : null;
  return match ? Number(match[1]) / Number(match[2] ?? 1) : value;
}

export function numeric(schema: z.ZodNumber = z.number()) {
  return z.preprocess(readNumber, schema).meta({ shorthand: { type: 'string' } });
}

export const positiveNumber = numeric(z.number().positive());
export const nonNegativeNumber = numeric(z.number().min(0));
export const fraction = numeric(z.number().min(0).max(1));
export const wholeNumber = numeric(z.number().int().min(0));
export const count = numeric(z.number().int().min(1));
export const positiveFraction = numeric(z.number().positive().max(1));
export const fractionBelowOne = numeric(z.number().min(0).lt(1));
export const properFraction = numeric(z.number().gt(0).lt(1));

export function integerBetween(least: number, most: number) {
  return numeric(z.number().int().min(least).max(most));
}

function readSeconds(value: unknown): unknown {
  const number = readNumber(value);
  return typeof number === 'string' ? (parseDuration(number, 's') ?? number) : number;
}

export const seconds = z
  .preprocess(readSeconds, z.number('needs seconds, or a time such as 90s, 45m or 2h').positive())
  .meta({ shorthand: { type: 'string' } });

function readBytes(value: unknown): unknown {
  const match = typeof value === 'string' ? WRITTEN_SIZE.exec(value.trim()) : null;
  if (!match) {
    return value;
  }
  const [, amount, prefix, binary] = match;
  const power = prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0;
  return Math.round(Number(amount) * (binary ? 1024 : 1000) ** power);
}

export const bytes = z
  .preprocess(readBytes, z.number('needs bytes, or a size such as 512MiB or 4GiB').int().min(0))
  .meta({ shorthand: { type: 'string' } });
