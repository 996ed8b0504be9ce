import { implement, type JobContext, jsonOutput } from '@shiftwork/kit';
import { thresholdKeeping } from '@shiftwork/learning';
import { at, labelOf, mapValues } from '@shiftwork/protocol';
import { warnOfSeenRows } from '../../common/seen-rows';
import { hasCaptions, type TemporalKind, temporalKind } from './kind';
import { load } from './load';
import { lookAtRows } from './looking';
import { summarizePeriod } from './measures';
import type { Monitor } from './monitor';
import { monitors, withCaptionFreeTwins } from './monitors';
import { host, type PeriodFindings, watchPeriod } from './period';
import { report } from './reports';
import { settingsOf, type State, STATE_VERSION } from './state';

type Job = JobContext<TemporalKind>;

interface Saved {
  state: State;
  findings: PeriodFindings[];
}

function createMonitors(job: Job, logitScale: number): Map<string, Monitor> {
  const { methods, passRate } = job.params;
  const context = {
    device: host,
    logitScale,
    hasCaptions: hasCaptions(job.inputs),
    thresholdOf: (scores: readonly number[]) => thresholdKeeping(scores, passRate),
  };
  const chosen = context.hasCaptions ? withCaptionFreeTwins(methods) : methods;
  return new Map(chosen.map((method) => [labelOf(method), monitors.create(method, context)]));
}

async function run(job: Job) {
  const { eye, periods, earlier } = await job.once(load);
  const scored = periods.map(({ data }) => data.images);
  warnOfSeenRows(eye.classifier, scored, job.warn);
  const all = createMonitors(job, eye.logitScale);
  const fresh: State = {
    version: STATE_VERSION,
    settings: await settingsOf(job),
    classes: eye.classifier.classes,
    periods: 0,
    memories: {},
  };
  const start: Saved = { state: earlier ?? fresh, findings: [] };
  let { state, findings } = (await job.restore<Saved>()) ?? start;
  for (let period = findings.length; period < periods.length; period++) {
    const { found, centers } = await watchPeriod(job, period, state, all);
    const memories = mapValues(found.methods, ({ memory }) => memory);
    state = { ...state, periods: state.periods + 1, centers, memories };
    findings = [...findings, found];
    job.report(found.number, summarizePeriod(found, at(periods, period)));
    job.progress(period + 1, periods.length, 'periods');
    await job.checkpoint({ state, findings });
  }
  await job.checkpointNow({ state, findings });
  await job.output('state', jsonOutput('state.json', state));
  return report(job, findings);
}

export const temporal = implement(temporalKind, { tasks: [lookAtRows], run });
