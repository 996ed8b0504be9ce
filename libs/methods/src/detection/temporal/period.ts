import { labelsOf } from '@shiftwork/data';
import { Device } from '@shiftwork/engine';
import type { JobContext } from '@shiftwork/kit';
import { at, lookUp } from '@shiftwork/protocol';
import { classCenters, cosinesWith } from './class-means';
import type { SetName, TemporalKind } from './kind';
import { load } from './load';
import { type Look, lookAt } from './looking';
import type { Lesson, Memory, Monitor, Scored, Seen } from './monitor';
import type { State } from './state';

type Job = JobContext<TemporalKind>;

/** Scores are mixed on the CPU, since not every GPU has float64. */
export const host = new Device();

/** What one method learned and said in one period. */
export interface Findings {
  memory: Memory;
  weights: Record<string, number>;
  reference: Scored;
  data: Scored;
  /** Of the data, where it has labels. */
  twins?: Scored;
  ood?: Scored;
}

export interface PeriodFindings {
  /** Counted from 0, across the jobs that hand on a state. */
  number: number;
  methods: Record<string, Findings>;
}

/** Passes over a period's images, each made once however many methods ask for it. */
async function viewsOf(job: Job, period: number, state: State) {
  const first = await lookAt(job, { period, set: 'reference', view: 'images' });
  const labels = labelsOf(at((await job.once(load)).periods, period).reference.images);
  const centers =
    job.params.logits === 'class-means'
      ? (state.centers ?? classCenters(first.matches, labels, state.classes))
      : undefined;
  const finish = async (seen: Seen) =>
    centers ? { matches: await cosinesWith(host, centers, seen.matches) } : seen;
  const see = async (set: SetName, view: Look['view']) =>
    finish(await lookAt(job, { period, set, view }));

  const clean = await finish(first);
  let twins: Promise<Seen> | undefined;
  const lesson: Lesson = {
    clean,
    labels,
    twins: async () => ({ ...clean, ...(await (twins ??= see('reference', 'twins'))) }),
    random: job.random('shuffle', state.periods),
  };
  return { lesson, see, centers };
}

/** Every method learns from the period's reference, and then scores its other images. */
export async function watchPeriod(
  job: Job,
  period: number,
  state: State,
  monitors: Map<string, Monitor>,
) {
  const { data, ood } = at((await job.once(load)).periods, period);
  const { lesson, see, centers } = await viewsOf(job, period, state);
  const seen = {
    data: await see('data', 'images'),
    twins: data.images.columns.class && (await see('data', 'twins')),
    ood: ood && (await see('ood', 'images')),
  };
  const methods = new Map<string, Findings>();
  for (const [label, monitor] of monitors) {
    const earlier = lookUp(state.memories, label) ?? (await monitor.begin(lesson));
    const memory = await monitor.learn(lesson, earlier);
    methods.set(label, {
      memory,
      weights: monitor.weights(memory),
      reference: await monitor.score(lesson.clean, memory),
      data: await monitor.score(seen.data, memory),
      twins: seen.twins && (await monitor.score(seen.twins, memory)),
      ood: seen.ood && (await monitor.score(seen.ood, memory)),
    });
  }
  const found: PeriodFindings = { number: state.periods, methods: Object.fromEntries(methods) };
  return { found, centers };
}
