import type { Job } from '@shiftwork/protocol';
import { Link } from 'wouter';
import { formatAge, nameOf, shortId } from './format';

export function Status({ status }: { status: string }) {
  return (
    <span className="status" data-status={status}>
      {status}
    </span>
  );
}

export function Age({ time }: { time: string }) {
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {formatAge(time)}
    </time>
  );
}

/** Shows the id alone until the job is known. */
export function JobLink({ id, job }: { id: string; job?: Job }) {
  return (
    <Link href={`/jobs/${id}`} className="job-link" title={job && nameOf(job)}>
      {job && <span>{nameOf(job)}</span>}
      <code>{shortId(id)}</code>
    </Link>
  );
}

export function compareLink(ids: string[]): string {
  return `/compare?${new URLSearchParams(ids.map((id) => ['job', id]))}`;
}
