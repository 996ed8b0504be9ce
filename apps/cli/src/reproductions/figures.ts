import type { Summary } from '@shiftwork/spec';
import { InputError, lookUp, mapValues, meanOf, suggest } from '@shiftwork/util';
import { escapeRegExp } from 'es-toolkit';
import type { Definition, Size } from './definition';
import type { Figures } from './record';

/** Enough for any table, without the noise of arithmetic. */
const KEPT_DIGITS = 6;

/** By row and column, the summary's keys and how their mean becomes the figure. */
export function keysOf(definition: Definition, size: Size) {
  const { rows, columns, key: usual } = definition.table;
  return mapValues(rows, (row, rowId) => {
    const cells = Object.entries(columns).flatMap(([columnId, { key, scale, offset }]) => {
      const own = lookUp(row.keys, columnId);
      const keys = (own ?? key ?? definition[size].key ?? usual).map((template) =>
        template.replaceAll('{row}', rowId).replaceAll('{column}', columnId),
      );
      return own === null ? [] : [[columnId, { keys, scale, offset }] as const];
    });
    return Object.fromEntries(cells);
  });
}

/** Takes one summary for each seed. */
export function readFigures(definition: Definition, size: Size, summaries: Summary[]): Figures {
  return mapValues(keysOf(definition, size), (row) =>
    mapValues(row, ({ keys, scale, offset }) =>
      summaries.map((summary) => {
        const figure = offset + scale * meanOf(keys.flatMap((key) => metricsOf(summary, key)));
        return Number(figure.toPrecision(KEPT_DIGITS));
      }),
    ),
  );
}

function metricsOf(summary: Summary, pattern: string): number[] {
  const wanted = new RegExp(`^${pattern.split('*').map(escapeRegExp).join('[^/]*')}$`);
  const found = Object.entries(summary).filter(([key]) => wanted.test(key));
  if (found.length === 0) {
    const cure = suggest(pattern, Object.keys(summary));
    throw new InputError(`The table needs "${pattern}", which the job did not give. ${cure}`);
  }
  return found.map(([, value]) => value);
}
