import { isFinal, type Job } from '@shiftwork/protocol';
import { useMutation } from '@tanstack/react-query';
import { useRef } from 'react';
import { Link } from 'wouter';
import { nameOf } from '../../parts/format';
import { Failure } from '../../parts/states';
import { jobQuery } from '../../server/queries';
import { cache, client } from '../../server/session';

type Action = 'cancel' | 'retry' | 'pause' | 'resume';

export function Actions({ job }: { job: Job }) {
  const dialog = useRef<HTMLDialogElement>(null);
  const acting = useMutation({
    mutationFn: (action: Action) => client()[action](job.id),
    onSuccess: (changed) => cache.setQueryData(jobQuery(job.id).queryKey, changed),
  });
  const button = (action: Action, label: string) => (
    <button disabled={acting.isPending} onClick={() => acting.mutate(action)}>
      {label}
    </button>
  );
  return (
    <>
      <div className="actions">
        {['queued', 'running'].includes(job.status) && button('pause', 'Pause')}
        {job.status === 'paused' && button('resume', 'Resume')}
        {['failed', 'cancelled'].includes(job.status) && button('retry', 'Retry')}
        {!isFinal(job.status) && (
          <button onClick={() => dialog.current?.showModal()}>Cancel</button>
        )}
        <Link href={`/new?from=${job.id}`} className="button">
          Edit and rerun
        </Link>
      </div>
      <Failure error={acting.error} />
      <dialog ref={dialog} aria-label="Cancel the job">
        <h2>Cancel {nameOf(job)}?</h2>
        <p className="muted">
          It ends at once, with its children. A retry continues from its last checkpoint.
        </p>
        <form method="dialog" className="actions">
          <button>Keep it</button>
          <button className="danger" onClick={() => acting.mutate('cancel')}>
            Cancel the job
          </button>
        </form>
      </dialog>
    </>
  );
}
