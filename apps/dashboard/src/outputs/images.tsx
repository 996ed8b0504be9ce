import { useEffect, useMemo, useState } from 'react';
import { z } from 'zod';

const KEYWORD = 'shiftwork.grid\0\0\0\0\0';
const SIGNATURE_BYTES = 8;
const SHOWN_WIDTH = 88;

const layoutSchema = z.object({
  version: z.literal(1),
  height: z.number(),
  width: z.number(),
  gap: z.number(),
  rows: z.array(z.object({ label: z.string(), captions: z.array(z.string()) })),
});

type Layout = z.output<typeof layoutSchema>;

/** Cuts a PNG into the labelled cells that it describes, or else shows it whole. */
export function ImagesOutput({ name, bytes }: { name: string; bytes: ArrayBuffer }) {
  const layout = useMemo(() => readLayout(bytes), [bytes]);
  const url = useObjectUrl(bytes);
  if (!layout) {
    return url && <img className="picture" src={url} alt={name} />;
  }
  return (
    <div className="scroller">
      <table className="image-grid">
        <tbody>
          {layout.rows.map(({ label, captions }, row) => (
            <tr key={row}>
              <th scope="row">{label}</th>
              {captions.map((caption, column) => (
                <td key={column}>
                  <svg
                    role="img"
                    aria-label={`${label} ${column + 1}`}
                    {...frameOf(layout, row, column)}
                  >
                    <image href={url} />
                  </svg>
                  <small title={caption}>{caption}</small>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function frameOf({ width, height, gap }: Layout, row: number, column: number) {
  const corner = [gap + column * (width + gap), gap + row * (height + gap)];
  const viewBox = [...corner, width, height].join(' ');
  return { viewBox, width: SHOWN_WIDTH, height: (SHOWN_WIDTH * height) / width };
}

/** A PNG's chunk is its length, its type, its data and a checksum. */
function readLayout(bytes: ArrayBuffer): Layout | undefined {
  const view = new DataView(bytes);
  const textAt = (start: number, length: number) =>
    new TextDecoder().decode(bytes.slice(start, start + length));
  for (let at = SIGNATURE_BYTES; at + 12 <= bytes.byteLength; at += 12 + view.getUint32(at)) {
    const text = textAt(at + 4, 4) === 'iTXt' ? textAt(at + 8, view.getUint32(at)) : '';
    if (text.startsWith(KEYWORD)) {
      return layoutSchema.safeParse(JSON.parse(text.slice(KEYWORD.length))).data;
    }
  }
  return undefined;
}

function useObjectUrl(bytes: ArrayBuffer): string | undefined {
  const [url, setUrl] = useState<string>();
  useEffect(() => {
    // The type keeps a browser from taking the bytes for a page, should the URL be opened.
    const made = URL.createObjectURL(new Blob([bytes], { type: 'image/png' }));
    setUrl(made);
    return () => URL.revokeObjectURL(made);
  }, [bytes]);
  return url;
}
