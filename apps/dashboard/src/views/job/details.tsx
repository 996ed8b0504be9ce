import type { Job } from '@shiftwork/protocol';
import { Link } from 'wouter';
import { stringify } from 'yaml';
import { Download } from '../../outputs/download';
import { Card } from '../../parts/card';
import { formatBytes, formatDuration } from '../../parts/format';
import { Age, Status } from '../../parts/job';
import { Empty } from '../../parts/states';

export function Files({ job }: { job: Job }) {
  const outputs = Object.entries(job.outputs);
  if (outputs.length === 0) {
    return <Empty title="No files">A job's outputs appear here when it ends.</Empty>;
  }
  return (
    <div className="card flush scroller">
      <table>
        <thead>
          <tr>
            <th>Output</th>
            <th>Type</th>
            <th className="number">Size</th>
            <th>In a spec</th>
            <th aria-label="Download" />
          </tr>
        </thead>
        <tbody>
          {outputs.map(([name, output]) => (
            <tr key={name}>
              <td>{name}</td>
              <td className="muted">{output.isFolder ? 'folder' : output.type}</td>
              <td className="number">{!output.isFolder && formatBytes(output.size)}</td>
              <td className="wrapping">
                <code className="reference">{`job:${job.id}/${name}`}</code>
              </td>
              <td className="number">
                <Download job={job} name={name} output={output} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Attempts({ job }: { job: Job }) {
  if (job.attempts.length === 0) {
    return (
      <Empty title="No attempts">
        No worker has run this job itself. <ChildrenLink job={job} />
      </Empty>
    );
  }
  const headings = [
    'Attempt',
    'Status',
    'Worker',
    'Device',
    'Started',
    'Duration',
    'Tasks',
    'Code',
    'Error',
  ];
  return (
    <div className="card flush scroller">
      <table>
        <thead>
          <tr>
            {headings.map((heading) => (
              <th key={heading}>{heading}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {job.attempts.map((attempt) => (
            <tr key={attempt.number}>
              <td>{attempt.number}</td>
              <td>
                <Status status={attempt.status} />
              </td>
              <td>{attempt.worker}</td>
              <td>{attempt.device}</td>
              <td>
                <Age time={attempt.startedAt} />
              </td>
              <td>{formatDuration(attempt)}</td>
              <td className="wrapping">
                {Object.entries(attempt.tasks)
                  .map(([worker, count]) => `${count} on ${worker}`)
                  .join(', ')}
              </td>
              <td>
                <code>{attempt.codeVersion}</code>
              </td>
              <td className="wrapping">{attempt.error?.message}</td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function ChildrenLink({ job }: { job: Job }) {
  return (
    ['sweep', 'pipeline'].includes(job.kind) && (
      <Link href={`/?parent=${job.id}`}>See its children</Link>
    )
  );
}

export function SpecView({ job }: { job: Job }) {
  return (
    <div className="stack">
      <Card title="Spec, with its defaults filled in">
        <Yaml value={job.spec} />
      </Card>
      {job.tracked && (
        <Card title="What its script told MLflow">
          <Yaml value={job.tracked} />
        </Card>
      )}
    </div>
  );
}

function Yaml({ value }: { value: unknown }) {
  return (
    <pre className="code">
      {stringify(value)
        .split('\n')
        .map((line, index) => {
          const key = /^[\s-]*[\w./-]+:(?= |$)/.exec(line)?.[0] ?? '';
          return (
            <div key={index}>
              <span className="key">{key}</span>
              {line.slice(key.length)}
            </div>
          );
        })}
    </pre>
  );
}
