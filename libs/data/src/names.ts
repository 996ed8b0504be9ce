import { lookUp } from '@shiftwork/protocol';

/** The name of a column or an array, apart from letter case, spaces and dashes. */
export function simplifyName(name: string): string {
  const plain = name.normalize('NFKC').replace(/\p{Cf}/gu, '');
  return plain
    .trim()
    .toLowerCase()
    .replace(/[\s_-]+/g, '_');
}

const PARTS: Record<string, string> = {
  train: 'train',
  training: 'train',
  val: 'validation',
  valid: 'validation',
  validation: 'validation',
  test: 'test',
  testing: 'test',
  t10k: 'test',
};

/** The usual part that a word stands for, such as `validation` for `val`. */
export function usualPart(word: string): string | undefined {
  return lookUp(PARTS, simplifyName(word));
}

export function samePart(first: string, second: string): boolean {
  return (usualPart(first) ?? simplifyName(first)) === (usualPart(second) ?? simplifyName(second));
}

/** The part that the name of a file or an array speaks of. CIFAR-10 says `data_batch` for train. */
export function partOf(name: string): string | undefined {
  const words = name.replace('data_batch', 'train').split(/[-_./ ]/);
  return words.flatMap((word) => usualPart(word) ?? []).at(-1);
}

export function stemOf(path: string): string {
  return path.replace(/^.*\//, '').replace(/(\.\w+)?(\.gz)?$/i, '');
}
