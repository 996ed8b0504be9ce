import {
  type Clients,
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
import { InputError, labelOf, range, sumOf } from '@shiftwork/protocol';
import { type Adapter, UnsuitableError } from '../../adaptation/adapter';
import { adapters } from '../../adaptation/adapters';
import { loadClassifier, loadDatasets } from '../../common/load';
import { LARGEST_COHORT } from '../cohort';
import { federate, type ShiftedClient } from '../shifts';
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

/** Checking every client for overlap would undo the point of making them lazily. */
const MOST_CLIENTS_CHECKED = 300;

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
  return {
    ...adaptable,
    sources: prepare(job, classifier, sources, 'sources'),
    targets: prepare(job, classifier, targets, 'targets'),
    baselines: createBaselines(job, classifier),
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

function createBaselines(job: Job, classifier: Classifier): Record<string, Adapter> {
  const baselines: Record<string, Adapter> = {};
  for (const chosen of [{ name: 'source' }, ...job.params.baselines]) {
    try {
      baselines[labelOf(chosen)] = adapters.create(chosen, { classifier, device: job.device });
    } catch (error) {
      if (!(error instanceof UnsuitableError)) {
        throw error;
      }
      job.warn(`The baseline "${labelOf(chosen)}" is left out. ${error.message}`);
    }
  }
  return baselines;
}

export async function warnOfOverlap(job: Job): Promise<void> {
  const { classifier, sources, targets } = await job.once(load);
  const overlaps = (clients: Clients) => {
    const checked = range(Math.min(clients.count, MOST_CLIENTS_CHECKED));
    const counts = checked.map((index) =>
      countRecordedRows(classifier.trainedOn, clients.at(index).data),
    );
    return sumOf(counts) > 0;
  };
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
