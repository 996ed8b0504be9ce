import {
  type Clients,
  concatenate,
  type Dataset,
  mapClients,
  NO_CLIENTS,
  partition,
  requireColumn,
  rowsOf,
  subset,
} from '@shiftwork/data';
import type { Tensor } from '@shiftwork/engine';
import type { Environment } from '@shiftwork/kit';
import { type Classifier, countRecordedRows, fitData, WeightsMean } from '@shiftwork/learning';
import { InputError, labelOf, range } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { type AdapterContext, UnsuitableError } from '../../adaptation/adapter';
import { adapters } from '../../adaptation/adapters';
import { NEEDING_REFERENCE } from '../../adaptation/parts/reference';
import { chainOf } from '../../adaptation/parts/wrapping';
import { loadClassifier, loadDatasets } from '../../common/load';
import { LARGEST_COHORT } from '../cohort';
import { federate, type ShiftedClient } from '../shifts';
import { type Setting, settingsOf } from './baselines';
import { type DirectedBatch, DirectionCache } from './direction-cache';
import { refine } from './expressions';
import type { AtpKind } from './kind';
import { modulesOf } from './modules';
import { Personalizer } from './personalizer';

type Job = Environment<AtpKind>;
type Datasets = Partial<Record<'data' | 'sources' | 'targets', Dataset>>;

interface Refinement extends DirectedBatch {
  rates: Tensor;
}

/** Going through every client would undo the point of making them lazily. */
export const MOST_CLIENTS_READ = 300;

export async function load(job: Job) {
  const { model, ...data } = job.inputs;
  const datasets = await loadDatasets(job, data);
  const classifier = await loadClassifier(job, { model }, datasets);
  for (const dataset of Object.values(datasets)) {
    requireColumn(fitData(dataset, classifier, job.warn), 'class');
  }
  const { sources, targets } = divide(job, datasets);
  if (targets.count > LARGEST_COHORT) {
    const fault = `There are ${targets.count} target clients, and each would be tested`;
    throw new InputError(`${fault}. Ask for at most ${LARGEST_COHORT}.`);
  }
  const modules = modulesOf(classifier.model, job.params.variant, job.warn);
  const adaptable = { classifier, modules };
  const personalizer = new Personalizer(adaptable, job.device);
  const preparedSources = prepare(job, classifier, sources, 'sources');
  return {
    ...adaptable,
    sources: preparedSources,
    targets: prepare(job, classifier, targets, 'targets'),
    baselines: createBaselines(job, classifier, preparedSources),
    history: new WeightsMean(job.device),
    personalizer,
    directedBatches: new DirectionCache(personalizer, job.params.directionCache),
    refine: job.device.compile<Refinement, ReturnType<typeof refine>>((step) =>
      refine(adaptable, step, job.params.lr),
    ),
  };
}

function divide(job: Job, { data, sources, targets }: Datasets) {
  if (data && job.params.shift) {
    return federate(data, job.params.shift, job.random('shift'));
  }
  const clientsOf = (dataset: Dataset | undefined, side: string): Clients => {
    const random = job.random('partition', side);
    return dataset ? partition(dataset, job.params.partition, random) : NO_CLIENTS;
  };
  return { sources: clientsOf(sources, 'sources'), targets: clientsOf(targets, 'targets') };
}

/** Each client is shuffled once. Batches of one class would give its label away. */
function prepare(job: Job, classifier: Classifier, clients: Clients<ShiftedClient>, side: string) {
  return mapClients(clients, (client, index) => {
    const rows = rowsOf(client.data);
    const order = job.params.shuffle ? job.random('order', side, index).shuffle(rows) : rows;
    return { ...client, data: fitData(subset(client.data, order), classifier, job.warn) };
  });
}

/** Each baseline's settings, of which most have one. Those that the model rules out are left out. */
function createBaselines(job: Job, classifier: Classifier, sources: Clients) {
  const { device, warn, params } = job;
  const all = [{ name: 'source' }, ...params.baselines].map((written) => ({
    label: labelOf(written),
    settings: settingsOf(written),
  }));
  const needsReference = all
    .flatMap(({ settings }) => settings.flatMap(({ chosen }) => chainOf(chosen)))
    .some(({ name }) => NEEDING_REFERENCE.includes(name));
  const reference = needsReference ? pool(sources, job.random('reference')) : undefined;
  const context = { classifier, device, warn, reference };
  const baselines = all.map(({ label, settings }) => {
    const created = settings.flatMap((setting) => unlessUnsuitable(label, setting, context));
    return [label, created] as const;
  });
  return Object.fromEntries(baselines.filter(([, created]) => created.length > 0));
}

function unlessUnsuitable(label: string, { chosen, picked }: Setting, context: AdapterContext) {
  try {
    return [{ picked, adapter: adapters.create(chosen, context) }];
  } catch (error) {
    if (!(error instanceof UnsuitableError)) {
      throw error;
    }
    const which = picked.length > 0 ? ` with ${picked.join(', ')}` : '';
    context.warn?.(`The baseline "${label}"${which} is left out. ${error.message}`);
    return [];
  }
}

function firstOf(clients: Clients): Dataset[] {
  return range(Math.min(clients.count, MOST_CLIENTS_READ)).map((index) => clients.at(index).data);
}

function pool(clients: Clients, random: Random): Dataset {
  const pooled = concatenate(firstOf(clients));
  return subset(pooled, random.shuffle(rowsOf(pooled)));
}

export async function warnOfOverlap(job: Job): Promise<void> {
  const { classifier, sources, targets } = await job.once(load);
  const overlaps = (clients: Clients) =>
    firstOf(clients).some((data) => countRecordedRows(classifier.trainedOn, data) > 0);
  const cure = 'Give both jobs the same shift recipe and seed, or rows that do not overlap.';
  if (overlaps(sources)) {
    job.warn(
      `The model was trained on rows of the sources, so it errs too little to learn rates from. ${cure}`,
    );
  }
  if (overlaps(targets)) {
    job.warn(`The model was trained on rows of the targets, so all scores are too high. ${cure}`);
  }
}
