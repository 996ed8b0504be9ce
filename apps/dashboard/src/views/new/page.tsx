import { readDocument } from '@shiftwork/protocol';
import { keepPreviousData, useMutation, useQuery } from '@tanstack/react-query';
import { useEffect, useMemo, useState } from 'react';
import { useLocation } from 'wouter';
import { stringify } from 'yaml';
import { Card } from '../../parts/card';
import { DataTable } from '../../parts/data-table';
import { useSettled, useTitle, useUrlQuery } from '../../parts/hooks';
import { Failure, Loaded } from '../../parts/states';
import { jobQuery, kindsQuery } from '../../server/queries';
import { client } from '../../server/session';
import { judge, locate, outlineOf, replaceSource, type Verdict } from './draft';
import { Editor } from './editor';
import { EXAMPLES, FIRST_EXAMPLE } from './examples';
import { Options } from './options';
import { Uploads } from './uploads';

const TYPING_MS = 350;

export default function NewJobPage() {
  useTitle('New job');
  const [query] = useUrlQuery();
  const from = query.get('from');
  const example = query.get('example') ?? FIRST_EXAMPLE;
  return from ? (
    <Rerun id={from} />
  ) : (
    <Draft key={example} origin={example} original={EXAMPLES.get(example) ?? ''} />
  );
}

function Rerun({ id }: { id: string }) {
  return (
    <Loaded query={useQuery(jobQuery(id))}>
      {({ spec }) => <Draft key={id} origin={id} original={stringify(spec)} />}
    </Loaded>
  );
}

function Draft({ origin, original }: { origin: string; original: string }) {
  const [, navigate] = useLocation();
  const [text, setText] = useKeptText(origin, original);
  const settled = useSettled(text, TYPING_MS);
  const outline = useMemo(() => outlineOf(settled), [settled]);
  const kind = useQuery(kindsQuery).data?.find(({ name }) => name === outline.kind);
  const verdict = useQuery({
    queryKey: ['verdict', settled],
    queryFn: () => judge(settled),
    placeholderData: keepPreviousData,
  });
  const submitting = useMutation({
    mutationFn: () => client().submit(readDocument(text)),
    onSuccess: ({ id }) => navigate(`/jobs/${id}`),
  });
  return (
    <>
      <div className="toolbar">
        <h1>New job</h1>
        {text !== original && (
          <button className="quiet" onClick={() => setText(original)}>
            Discard my edits
          </button>
        )}
        <ExampleChoice origin={origin} />
        <button
          className="primary"
          disabled={submitting.isPending}
          onClick={() => submitting.mutate()}
        >
          Submit
        </button>
      </div>
      <Failure error={submitting.error} />
      <div className="draft">
        <div className="stack">
          <Editor text={text} errors={verdict.data?.errors} onChange={setText} />
          <Loaded query={verdict}>
            {(found) => <VerdictView verdict={found} text={settled} />}
          </Loaded>
        </div>
        <div className="stack">
          <Uploads
            outline={outline}
            onUploaded={(source, reference) =>
              setText((now) => replaceSource(now, source, reference))
            }
          />
          {kind && <Options kind={kind} />}
        </div>
      </div>
    </>
  );
}

/** Edits outlive a reload, or a look at another page, for as long as the tab is open. */
function useKeptText(origin: string, original: string) {
  const key = `shiftwork.draft.${origin}`;
  const [text, setText] = useState(sessionStorage.getItem(key) ?? original);
  useEffect(() => sessionStorage.setItem(key, text), [key, text]);
  return [text, setText] as const;
}

function ExampleChoice({ origin }: { origin: string }) {
  const [, changeQuery] = useUrlQuery();
  return (
    <label>
      Start from
      <select
        value={origin}
        onChange={({ target }) => changeQuery({ example: target.value, from: undefined })}
      >
        {!EXAMPLES.has(origin) && <option value={origin}>an earlier job</option>}
        {[...EXAMPLES.keys()].map((name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
    </label>
  );
}

function VerdictView({ verdict: { errors, preview }, text }: { verdict: Verdict; text: string }) {
  if (errors.length > 0) {
    const lineOf = (path: string) => text.slice(0, locate(text, path).from).split('\n').length;
    return (
      <ul className="notice error" aria-label="Faults" aria-live="polite">
        {errors.map(({ path, message }, index) => (
          <li key={index}>
            {path && `Line ${lineOf(path)}, ${path}: `}
            {message}
          </li>
        ))}
      </ul>
    );
  }
  return (
    <>
      <p className="notice good" role="status">
        The spec is valid.
      </p>
      {preview?.warnings.map((warning, index) => (
        <p key={index} className="notice warning">
          {warning}
        </p>
      ))}
      {preview?.trials && (
        <Card title="Its first trials">
          <DataTable table={preview.trials} />
        </Card>
      )}
    </>
  );
}
