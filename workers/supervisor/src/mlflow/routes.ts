import { validate } from '@shiftwork/protocol';
import { z } from 'zod';
import * as requests from './requests';
import type { Run, Tracker } from './tracker';

/** The client refuses a run outside its experiment, so every name leads to this one. */
const EXPERIMENT_ID = '0';
const EXPERIMENT_TAG = 'mlflow.experimentName';

type Message = Record<string, unknown>;
type Route = (tracker: Tracker, message: Message) => object | void;

/** A route about the run that its message names. */
function onRun<Schema extends z.ZodType>(
  schema: Schema,
  act: (tracker: Tracker, run: Run, fields: z.output<Schema>) => object | void,
): Route {
  return (tracker, message) =>
    act(tracker, tracker.requireRun(message.run_id ?? message.run_uuid), validate(schema, message));
}

/** By their method and their path below /api/2.0/mlflow/. */
export const ROUTES: Record<string, Route> = {
  'GET runs/get': onRun(z.object({}), presentRun),
  'POST runs/create': (tracker, message) =>
    presentRun(tracker, tracker.createRun(validate(requests.runCreation, message))),
  'POST runs/update': onRun(requests.runUpdate, (_, run, update) => {
    run.status = update.status ?? run.status;
    run.name = update.run_name || run.name;
    run.endTime = update.end_time;
    return { run_info: presentInfo(run) };
  }),
  'POST runs/log-metric': onRun(requests.metric, (tracker, run, one) =>
    tracker.logMetrics(run, [one]),
  ),
  'POST runs/log-parameter': onRun(requests.param, (tracker, run, one) =>
    tracker.logParams(run, [one]),
  ),
  'POST runs/set-tag': onRun(requests.tag, (tracker, run, one) => tracker.setTags(run, [one])),
  'POST runs/delete-tag': onRun(requests.tag, (tracker, run, { key }) =>
    tracker.deleteTag(run, key),
  ),
  'POST runs/log-batch': onRun(requests.batch, (tracker, run, { metrics, params, tags }) => {
    tracker.logParams(run, params);
    tracker.setTags(run, tags);
    tracker.logMetrics(run, metrics);
  }),
  'GET experiments/get': presentExperiment,
  'GET experiments/get-by-name': (tracker, message) => {
    nameExperiment(tracker, message, 'experiment_name');
    return presentExperiment(tracker);
  },
  'POST experiments/create': (tracker, message) => {
    nameExperiment(tracker, message, 'name');
    return { experiment_id: EXPERIMENT_ID };
  },
};

function nameExperiment(tracker: Tracker, message: Message, field: string): void {
  const { [field]: value = '' } = validate(z.object({ [field]: requests.name }), message);
  tracker.setTags(tracker.mainRun, [{ key: EXPERIMENT_TAG, value }]);
}

function presentExperiment({ mainRun }: Tracker) {
  const name = mainRun.tags.get(EXPERIMENT_TAG) ?? 'Default';
  const place = { artifact_location: 'mlflow-artifacts:/', lifecycle_stage: 'active' };
  return { experiment: { experiment_id: EXPERIMENT_ID, name, ...place } };
}

function presentRun({ curves }: Tracker, run: Run) {
  const pairs = (map: Map<string, string>) => [...map].map(([key, value]) => ({ key, value }));
  const metrics = [...curves.last]
    .filter(([key]) => key.startsWith(run.prefix))
    .map(([key, point]) => ({ key: key.slice(run.prefix.length), ...point }));
  const data = { metrics, params: pairs(run.params), tags: pairs(run.tags) };
  return { run: { info: presentInfo(run), data, inputs: {}, outputs: {} } };
}

function presentInfo({ id, name, status, startTime, endTime }: Run) {
  return {
    run_id: id,
    run_uuid: id,
    run_name: name,
    experiment_id: EXPERIMENT_ID,
    status,
    start_time: startTime,
    end_time: endTime,
    artifact_uri: `mlflow-artifacts:/${id}/artifacts`,
    lifecycle_stage: 'active',
  };
}
