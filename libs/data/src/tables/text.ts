import { createReadStream } from 'node:fs';
import { readHead } from '../formats/array-file';

function utf16Of([first, second, third, fourth]: Buffer): string | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0 && third && fourth === 0)) {
    return 'utf-16le';
  }
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0 && fourth)) {
    return 'utf-16be';
  }
  return undefined;
}

export function isText(head: Buffer): boolean {
  const text = new TextDecoder(utf16Of(head) ?? 'utf-8').decode(head);
  return head.length > 3 && !/[^\P{Cc}\t\r\n]/u.test(text);
}

/** UTF-16 by its first bytes, UTF-8 if all of it is valid as such, and else what Windows writes. */
export async function encodingOf(path: string): Promise<string> {
  const utf16 = utf16Of(readHead(path, 4));
  if (utf16) {
    return utf16;
  }
  const decoder = new TextDecoder('utf-8', { fatal: true });
  for await (const chunk of createReadStream(path)) {
    try {
      decoder.decode(chunk as Buffer, { stream: true });
    } catch {
      return 'windows-1252';
    }
  }
  return 'utf-8';
}

export async function* readText(path: string, encoding: string): AsyncIterable<string> {
  const decoder = new TextDecoder(encoding);
  for await (const chunk of createReadStream(path)) {
    yield decoder.decode(chunk as Buffer, { stream: true });
  }
  yield decoder.decode();
}
