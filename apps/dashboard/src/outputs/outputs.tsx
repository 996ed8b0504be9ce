import { chartSchema, type Job, type Output, tableSchema } from '@shiftwork/protocol';
import { useQuery } from '@tanstack/react-query';
import { useMemo } from 'react';
import { Card } from '../parts/card';
import { DataTable } from '../parts/data-table';
import { formatBytes } from '../parts/format';
import { Loaded } from '../parts/states';
import { client } from '../server/session';
import { Fallback } from '../shell/fallback';
import { ChartOutput } from './chart';
import { Download, type OutputProps } from './download';
import { ImagesOutput } from './images';

const LARGEST_SHOWN = 16 * 2 ** 20;
const MOST_CHARACTERS = 100_000;
const SHOWN_TYPES = ['images', 'chart', 'table', 'json'];

/** A script's outputs are plain files, of which pictures and JSON can still be shown. */
function shownAs({ type, filename, isFolder }: Output): string {
  if (type !== 'file' || isFolder) {
    return type;
  }
  if (/\.(png|jpe?g|gif|webp)$/i.test(filename)) {
    return 'images';
  }
  return /\.json$/i.test(filename) ? 'json' : type;
}

/** Each output that can be looked at, by its type alone. Of one type, the briefest come first. */
export function Outputs({ job, except = [] }: { job: Job; except?: string[] }) {
  const entries = Object.entries(job.outputs).filter(([name]) => !except.includes(name));
  entries.sort(([, first], [, second]) => first.size - second.size);
  const shown = SHOWN_TYPES.flatMap((type) => entries.filter(([, one]) => shownAs(one) === type));
  if (shown.length === 0) {
    return null;
  }
  return (
    <section aria-label="Outputs">
      <h2>Outputs</h2>
      <div className="panels">
        {shown.map(([name, output]) => (
          <OutputCard key={name} job={job} name={name} output={output} />
        ))}
      </div>
    </section>
  );
}

function OutputCard(props: OutputProps) {
  const { job, name, output } = props;
  const isTooLarge = output.size > LARGEST_SHOWN;
  const content = useQuery({
    queryKey: ['output', output.sha256],
    queryFn: async () => (await client().output(job.id, name)).arrayBuffer(),
    staleTime: Infinity,
    enabled: !isTooLarge,
  });
  return (
    <Card title={name} aside={<Download {...props} />} isWide={output.type === 'images'}>
      {isTooLarge ? (
        <p className="muted">At {formatBytes(output.size)}, it is too large to show here.</p>
      ) : (
        <Fallback path={output.sha256}>
          <Loaded query={content}>{(bytes) => <Content {...props} bytes={bytes} />}</Loaded>
        </Fallback>
      )}
    </Card>
  );
}

function Content({ name, output, bytes }: OutputProps & { bytes: ArrayBuffer }) {
  const type = shownAs(output);
  return useMemo(() => {
    if (type === 'images') {
      return <ImagesOutput name={name} bytes={bytes} />;
    }
    const text = new TextDecoder().decode(bytes);
    switch (type) {
      case 'chart':
        return <ChartOutput chart={chartSchema.parse(JSON.parse(text))} />;
      case 'table':
        return <DataTable table={tableSchema.parse(JSON.parse(text))} hasBars />;
      default:
        return (
          <pre className="code short" tabIndex={0}>
            {shortened(text)}
          </pre>
        );
    }
  }, [type, name, bytes]);
}

function shortened(text: string): string {
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}\n…` : text;
}
