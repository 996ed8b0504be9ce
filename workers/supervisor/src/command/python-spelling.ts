import { isRecord, joinPath } from '@shiftwork/protocol';

/** Writes values as Python's `str` and `json.dumps` do. */
export class PythonSpelling {
  /** JavaScript has one type of number, so it must be told at which paths 1 means 1.0. */
  constructor(private readonly floats: string[]) {}

  text(value: unknown, path: string): string {
    return typeof value === 'string' ? value : this.write(value, path, literal);
  }

  json(value: unknown): string {
    return this.write(value, '', (leaf) => JSON.stringify(leaf));
  }

  private write(value: unknown, path: string, writeLeaf: (leaf: unknown) => string): string {
    if (Array.isArray(value)) {
      // Paths do not reach into lists, whose numbers therefore go by their values.
      return `[${value.map((item) => this.write(item, `${path}[]`, writeLeaf)).join(', ')}]`;
    }
    if (isRecord(value)) {
      const entries = Object.entries(value).map(
        ([key, item]) => `${writeLeaf(key)}: ${this.write(item, joinPath(path, key), writeLeaf)}`,
      );
      return `{${entries.join(', ')}}`;
    }
    if (typeof value !== 'number') {
      return writeLeaf(value);
    }
    const isInteger = Number.isInteger(value) && !this.floats.includes(path);
    return isInteger ? BigInt(value).toString() : float(value);
  }
}

function literal(value: unknown): string {
  if (typeof value === 'boolean') {
    return value ? 'True' : 'False';
  }
  if (typeof value !== 'string') {
    return 'None';
  }
  const doubleQuoted = JSON.stringify(value);
  if (value.includes("'") && !value.includes('"')) {
    return doubleQuoted;
  }
  return `'${doubleQuoted.slice(1, -1).replaceAll('\\"', '"').replaceAll("'", "\\'")}'`;
}

function float(value: number): string {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e16)) {
    return value.toExponential().replace(/e([+-])(\d)$/, 'e$10$2');
  }
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
