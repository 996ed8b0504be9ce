import { formatNumber } from './format';

/** Named numbers, as large tiles or as a compact list. */
export function Numbers({
  entries,
  look,
}: {
  entries: [string, number][];
  look: 'tiles' | 'list';
}) {
  return (
    entries.length > 0 && (
      <dl className={look === 'tiles' ? 'tiles' : 'card columns'}>
        {entries.map(([key, value]) => (
          <div key={key}>
            <dt title={key}>{key}</dt>
            <dd title={String(value)}>{formatNumber(value)}</dd>
          </div>
        ))}
      </dl>
    )
  );
}
