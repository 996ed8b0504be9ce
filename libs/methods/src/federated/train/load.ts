import {
  type Clients,
  concatenate,
  type Dataset,
  listClients,
  mapClients,
  partition,
} from '@shiftwork/data';
import type { Environment } from '@shiftwork/kit';
import { fitData } from '@shiftwork/learning';
import { loadClassifier, loadDatasets } from '../../common/load';
import { federate } from '../shifts';
import type { FederatedTrainKind } from './kind';
import { localTrainer } from './local-trainer';
import { strategies } from './strategies';

type Job = Environment<FederatedTrainKind>;

export async function load(job: Job) {
  const { inputs, params, device } = job;
  const datasets = await loadDatasets(job, { data: inputs.data, validation: inputs.validation });
  const source = {
    model: inputs.model,
    architecture: params.architecture,
    newHead: params.newHead,
  };
  const classifier = await loadClassifier(job, source, datasets);
  const fit = (dataset: Dataset) => fitData(dataset, classifier, job.warn);
  // Fitting the whole finds any fault before the first round.
  fit(datasets.data);

  const { clients, trainingRows, heldOutRows } = divide(job, datasets.data);
  const validation = datasets.validation ?? heldOutRows;
  const strategy = strategies.create(params.strategy, { model: classifier.model, device });
  return {
    classifier,
    strategy,
    trainingRows,
    clients: mapClients(clients, (client) => ({ ...client, data: fit(client.data) })),
    validation: validation && fit(validation),
    trainer: localTrainer(classifier, device, params.optimizer, strategy.proximity),
  };
}

function divide(job: Job, data: Dataset) {
  const { shift } = job.params;
  if (!shift) {
    const clients = partition(data, job.params.partition, job.random('partition'));
    return { clients, trainingRows: data, heldOutRows: undefined };
  }
  const { training, sources } = federate(data, shift, job.random('shift'));
  return { clients: training, trainingRows: pool(training), heldOutRows: pool(sources) };
}

function pool(clients: Clients): Dataset {
  return concatenate(listClients(clients).map(({ data }) => data));
}
