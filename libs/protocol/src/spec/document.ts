import { type Document, isScalar, parseDocument, visit as visitNodes } from 'yaml';
import { isRecord } from '../collections';
import { joinPath, messageOf, ValidationError } from '../errors';
import { LIMITS } from '../limits';

const NO_BREAK_SPACES =
  '\nIt has no-break spaces, as pasted text often does. Make them plain ones.';

/** Decodes UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(content: Uint8Array): string {
  const [first, second] = content;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) {
    return new TextDecoder('utf-16le').decode(content);
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== undefined)) {
    return new TextDecoder('utf-16be').decode(content);
  }
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(content);
  } catch {
    return new TextDecoder('windows-1252').decode(content);
  }
}

/** Reads YAML, and so JSON too. */
export function readDocument(content: Uint8Array | string): unknown {
  if (content.length > LIMITS.specBytes) {
    throw ValidationError.at('', `A spec may take at most ${LIMITS.specBytes} bytes.`);
  }
  const value = parseYaml(typeof content === 'string' ? content : decodeText(content));
  checkStorable(value);
  return value;
}

/** `adjust` may change the values that depend on how they were written. */
export function parseYaml(text: string, adjust = keepRealBounds): unknown {
  try {
    const document = parseDocument(text.replace(/\r\n?/g, '\n'), {
      merge: true,
      logLevel: 'error',
    });
    if (document.errors[0]?.code === 'MULTIPLE_DOCS') {
      throw new Error('A spec is one document. Put what follows "---" in a file of its own.');
    }
    if (document.errors[0]) {
      throw document.errors[0];
    }
    adjust(document);
    return document.toJS({ maxAliasCount: LIMITS.yamlAliases });
  } catch (error) {
    const hint = text.includes('\u00a0') ? NO_BREAK_SPACES : '';
    throw ValidationError.at('', `Not valid YAML or JSON: ${messageOf(error).trim()}${hint}`);
  }
}

/** A range from 0.0 to 1.0 is real, and one from 0 to 1 is not. Only text can keep that apart. */
function keepRealBounds(document: Document): void {
  visitNodes(document, {
    Map(_, map) {
      const bounds =
        map.has('min') && map.has('max') ? [map.get('min', true), map.get('max', true)] : [];
      for (const bound of bounds.filter(isScalar)) {
        if (Number.isInteger(bound.value) && /^[-+]?\d*[.e]/i.test(bound.source ?? '')) {
          bound.value = bound.source;
        }
      }
    },
  });
}

/** Refuses what would overflow a stack, blow up once aliases are copied, or break PostgreSQL. */
function checkStorable(document: unknown): void {
  let values = 0;
  const visit = (value: unknown, path: string[]): void => {
    values += 1;
    if (values > LIMITS.specValues) {
      throw ValidationError.at('', `A spec may hold at most ${LIMITS.specValues} values.`);
    }
    if (path.length > LIMITS.specDepth) {
      throw ValidationError.at('', `A spec may nest at most ${LIMITS.specDepth} levels deep.`);
    }
    if (typeof value === 'string' && /\0|\p{Surrogate}/u.test(value)) {
      throw ValidationError.at(joinPath(...path), 'holds a NUL or half a character. Remove it.');
    }
    if (isRecord(value) || Array.isArray(value)) {
      for (const [key, child] of Object.entries(value)) {
        visit(key, path);
        visit(child, [...path, key]);
      }
    }
  };
  visit(document, []);
}
