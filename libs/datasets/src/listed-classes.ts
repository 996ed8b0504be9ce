import { at } from '@shiftwork/util';
import { codesAmong, withClasses } from './classes';
import { type Dataset, rowsOf } from './dataset';
import type { DataInput } from './input';
import { subset } from './views';

/**
 * Labels an input's files by its `classes`, which need not list a class that the input drops.
 * `selection` is what is left to select by.
 */
export function withListedClasses(files: Dataset[], names: string[], input: DataInput) {
  const classes = { names, named: true };
  const [wanted, excluded] = [input.where?.class, input.exclude?.class];
  const isDropped = (name: string) => excluded?.includes(name) || wanted?.includes(name) === false;
  const gone = new Set<string>();

  const parts = files.map((file) => {
    const column = file.columns.class;
    if (!column) {
      return file;
    }
    const codes = codesAmong(column, classes);
    const kept: number[] = [];
    for (const row of rowsOf(file)) {
      const name = at(column.names, at(column.codes, row));
      if (at(codes, row) < 0 && isDropped(name)) {
        gone.add(name);
      } else {
        kept.push(row);
      }
    }
    return withClasses(kept.length < file.length ? subset(file, kept) : file, classes);
  });

  const exclude = { ...input.exclude, class: excluded?.filter((name) => !gone.has(name)) };
  return { parts, selection: { ...input, exclude } };
}
