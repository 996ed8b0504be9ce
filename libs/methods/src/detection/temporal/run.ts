import { labelsOf } from '@shiftwork/datasets';
import { Device, floatsOf, matMul, type Tensor, tensor, transpose } from '@shiftwork/engine';
import { implement, jsonOutput } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { unit } from '@shiftwork/ml/clip';
import { labelOf } from '@shiftwork/spec';
import { at, entry, InputError, lookUp, mapInTurn, mapValues } from '@shiftwork/util';
import { requireLastFeatures } from './encoders';
import { hasCaptions, type Job, monitors, temporalKind, withCaptionFreeTwins } from './kind';
import { load, type View } from './load';
import { classMeans, type Monitor, type Similarities } from './monitor';
import { type PeriodResult, report, summarizePeriod } from './report';
import { methodsOf, settingsOf, type State, STATE_VERSION } from './state';

interface Checkpoint {
  state: State;
  findings: PeriodResult[];
}

/** Scores are mixed on the CPU, since not every GPU has float64. */
const host = new Device();

const encodeBatch = ml.defineBatchTask({
  name: 'look-at-rows',
  setup: load,
  async run({ periods, encode }, { set, rows }, period: number, { device }) {
    const view = entry(at(periods, period), set);
    const images = await ml.Loader.streaming(device).inputs(view.images, rows);
    const vectors = await view.captions?.(rows);
    return device.read(vectors ? encode(images, ml.stackRows(vectors)) : encode(images));
  },
});

async function run(job: Job) {
  const { encoder, periods, earlier } = await job.once(load);
  const { classifier, logitScale, texts } = encoder;
  const scored = periods.map(({ data }) => data.images);
  ml.warnOfSeenRows(classifier, scored, job.warn);

  const setting = { logitScale, isClip: texts !== undefined, hasCaptions: hasCaptions(job.inputs) };
  const context = { ...job, ...setting, device: host, passRate: job.params.passRate };
  const listed = methodsOf(job, earlier);
  const methods = setting.hasCaptions ? withCaptionFreeTwins(listed) : listed;
  const all = Object.fromEntries(
    methods.map((one) => [labelOf(one), monitors.create(one, context)]),
  );

  const fresh: State = {
    version: STATE_VERSION,
    settings: await settingsOf(job),
    classes: classifier.classes,
    periods: 0,
    memories: {},
  };
  const start: Checkpoint = { state: earlier ?? fresh, findings: [] };
  let { state, findings } = (await job.restore<Checkpoint>()) ?? start;
  for (let period = findings.length; period < periods.length; period++) {
    const { result, centers } = await host.scope(() => runPeriod(job, period, state, all));
    const memories = mapValues(result.methods, ({ memory }) => memory);
    state = { ...state, periods: state.periods + 1, centers, memories };
    findings = [...findings, result];
    job.report(result.number, summarizePeriod(result, at(periods, period)));
    job.progress(period + 1, periods.length, 'periods');
    await job.checkpoint({ state, findings });
  }
  await job.checkpointNow({ state, findings });
  await job.output('state', jsonOutput('state.json', state));
  return report(job, findings);
}

/** Every method learns from the period's reference, and then scores its other images. */
async function runPeriod(job: Job, period: number, state: State, all: Record<string, Monitor>) {
  const { referenceTwins, ...others } = at((await job.once(load)).periods, period);
  const needsTwins = Object.values(all).some((monitor) => monitor.needsTwins);
  const encoded = await encodeViews(job, period, {
    ...others,
    ...(needsTwins && { referenceTwins }),
  });
  const labels = labelsOf(others.reference.images);
  const centers =
    job.params.logits === 'class-means'
      ? (state.centers ?? classCenters(entry(encoded, 'reference').matches, labels, state))
      : undefined;
  const views = centers ? await cosinesWith(ml.stackVectors(centers), encoded) : encoded;

  const clean = entry(views, 'reference');
  // A twin has its original's caption, which is not embedded twice.
  const twins = views.referenceTwins && { ...clean, ...views.referenceTwins };
  const reference = { clean, twins, labels, random: job.random('shuffle', state.periods) };
  const methods = await mapInTurn(all, async (monitor, label) => {
    const before = lookUp(state.memories, label) ?? (await monitor.begin(reference));
    const memory = (await monitor.learn?.(reference, before)) ?? before;
    return {
      memory,
      weights: monitor.weights?.(memory) ?? {},
      reference: await monitor.score(clean, memory),
      data: await monitor.score(entry(views, 'data'), memory),
      twins: views.dataTwins && (await monitor.score(views.dataTwins, memory)),
      ood: views.ood && (await monitor.score(views.ood, memory)),
    };
  });
  return { result: { number: state.periods, methods }, centers };
}

/** One pass of the model over each view, however many methods there are. */
async function encodeViews(job: Job, period: number, views: Record<string, View>) {
  const sets = mapValues(views, ({ images }) => images);
  const work = { task: encodeBatch, shared: period, batchSize: job.params.batchSize };
  return mapValues(
    await ml.mapDatasets(ml.unrecorded(job), sets, work),
    (batches, view): Similarities => {
      const whole = ml.joinBatches(batches);
      if (!whole.matches.data.every(Number.isFinite)) {
        const cure = "Check the model's weights, and its mean and std";
        throw new InputError(
          `The model gave NaN or infinity on ${entry(sets, view).name}. ${cure}.`,
        );
      }
      const exact = (own: Tensor) => tensor(floatsOf(own), own.shape, 'float64');
      return { ...whole, ...mapValues(whole, exact) };
    },
  );
}

/** What stands in for class texts, where a plain classifier is scored by cosines. */
function classCenters(features: Tensor, labels: readonly number[], { classes: { names } }: State) {
  return classMeans(features, labels, names.length).map((mean, label) => {
    if (!mean?.some((value) => value !== 0)) {
      const fault = `The first period's reference gives no features of the class "${at(names, label)}"`;
      throw new InputError(`${fault}. Add images of it, or set params.logits to "model".`);
    }
    return unit(mean);
  });
}

function cosinesWith(centers: Tensor, views: Record<string, Similarities>): Promise<typeof views> {
  return host.compute({ centers, views }, (given) =>
    mapValues(given.views, ({ matches }) => ({
      matches: matMul(matches, transpose(given.centers)),
    })),
  );
}

export const temporal = implement(temporalKind, {
  requires: {
    'ood.temporal': ml.classifierThat(ml.takesImages),
    'ood.temporal, class-means': ml.classifierThat(ml.takesImages, requireLastFeatures),
  },
  tasks: [encodeBatch],
  run,
});
