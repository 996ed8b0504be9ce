import {
  type Clients,
  concatenate,
  type Dataset,
  groupsOf,
  listClients,
  mapClients,
  partition,
  subset,
} from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { isPython } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { warnOfLargeCohort } from '../cohort';
import { federate, splitClients } from '../shifts';
import { chooseFaulty, faults } from './faults';
import type { Env } from './kind';
import { NEEDS_MORE_THAN_THE_MEAN } from './privacy';
import { pythonStrategy } from './strategies/python';
import { strategies } from './strategies/strategies';
import { learnedWeights, type Strategy } from './strategies/strategy';

export type Simulation = Awaited<ReturnType<typeof load>>;

interface LocalBatch extends ml.DrawnBatch {
  reference: ops.Weights;
}

interface Division {
  clients: Clients;
  trainingRows: Dataset;
  /** The same clients, with their rows that nobody trains on. */
  heldOut?: Clients;
}

export async function load(job: Env) {
  const { params, device } = job;
  const { model: from, data: all, validation: given } = job.inputs;
  const datasets = await ml.loadDatasets(job, { data: all, validation: given });
  const loaded = await ml.loadClassifier(job, { ...params, model: from }, datasets);
  const fitted = (dataset: Dataset) => ml.fitData(dataset, loaded, job.warn);
  // Fitting the whole finds any fault before the first round.
  fitted(datasets.data);

  const { clients, trainingRows, heldOut } = divide(job, datasets.data);
  warnOfLargeCohort(job, params.cohort, clients.count);
  const validation = datasets.validation ?? (heldOut && pooled(heldOut));
  const heldOutOf = heldOutFinder(job, clients, datasets, heldOut);

  // Statistics of the clients' rows would be released without noise, so privacy measures none.
  const classifier = params.privacy
    ? loaded
    : await ml.withRestoredNorms(job, loaded, trainingRows);
  const free = await ml.partToTrain(classifier.model, params);
  const model = params.privacy ? withoutStatistics(free) : free;
  const context = { model, device, clients: clients.count, optimizer: params.optimizer };
  const strategy = isPython(params.strategy)
    ? pythonStrategy(job, params.strategy, classifier)
    : await strategies.create(params.strategy, context);
  if (params.privacy && (strategy.clientState ?? strategy.asynchrony)) {
    throw new InputError(`params.strategy: ${NEEDS_MORE_THAN_THE_MEAN}`);
  }
  const trainer = await localTrainer(job, classifier, model, strategy);
  const { weights: _, ...zeros } = trainer.start();
  return {
    classifier,
    model,
    strategy,
    trainer,
    trainingRows,
    clients: mapClients(clients, (client) => ({ ...client, data: fitted(client.data) })),
    validation: validation && fitted(validation),
    /** A client's rows that it does not train on, where clients have such rows. */
    heldOutOf:
      heldOutOf &&
      ((client: number) => {
        const rows = heldOutOf(client);
        return rows && fitted(rows);
      }),
    faultOf: faultFinder(job, clients.count, model),
    // Every client's optimiser starts from these.
    zeros: device.upload(zeros),
    loader: new ml.Loader(device),
  };
}

function pooled(clients: Clients): Dataset {
  return concatenate(listClients(clients).map((each) => each.data));
}

function divide(job: Env, data: Dataset): Division {
  const { shift, holdout } = job.params;
  if (shift) {
    const { training, sources } = federate(data, shift, job.random('shift'));
    return { clients: training, trainingRows: pooled(training), heldOut: sources };
  }
  const clients = partition(data, job.params.partition, job.random('partition'));
  if (holdout === undefined) {
    return { clients, trainingRows: data };
  }
  const { training, heldOut } = splitClients(clients, holdout, job.random('partition'));
  return { clients: training, trainingRows: pooled(training), heldOut };
}

/** Validation rows belong to clients where they, and the data, name them. */
function heldOutFinder(
  { params }: Env,
  clients: Clients,
  { data, validation }: { data: Dataset; validation?: Dataset },
  heldOut?: Clients,
): ((client: number) => Dataset | undefined) | undefined {
  if (heldOut) {
    return (client) => heldOut.at(client).data;
  }
  const areNamed = data.columns.client && ['auto', 'natural'].includes(params.partition.name);
  if (!areNamed || !validation?.columns.client) {
    return undefined;
  }
  const byName = new Map(groupsOf(validation, 'client').map(({ name, rows }) => [name, rows]));
  const find = (client: number) => {
    const rows = byName.get(clients.at(client).name);
    return rows && subset(validation, rows);
  };
  return listClients(clients).some(({ name }) => byName.has(name)) ? find : undefined;
}

function withoutStatistics(model: ml.Trainable): ml.Trainable {
  const parameters = model.parameters.filter((parameter) => !ops.isStatistic(parameter));
  return { parameters, weights: (wanted = parameters) => model.weights(wanted) };
}

function localTrainer(job: Env, classifier: ml.Classifier, model: ml.Trainable, own: Strategy) {
  const classify = ml.classificationObjective(classifier, job.params);
  const objective: ml.Objective<LocalBatch> = (batch, pass) => {
    const { loss, watched } = classify(batch, pass);
    const penalty = own.penalty?.(pass.weights, batch.reference);
    return { loss: penalty ? ops.add(loss, penalty) : loss, watched };
  };
  // The server freezes and averages.
  const options = { ...job.params, freeze: [], newHead: false, average: undefined };
  const networks = [{ model: classifier.model }];
  return ml.trainerFor(job.device, options, { model, networks, objective });
}

/** Gives what a client does wrong, if anything. */
function faultFinder(job: Env, clients: number, model: ml.Trainable) {
  const chosen = job.params.faults;
  if (!chosen) {
    return () => undefined;
  }
  const fault = faults.create(chosen, { device: job.device, learned: learnedWeights(model) });
  const isFaulty = chooseFaulty(job.random('faulty'), clients, chosen.share);
  return (client: number) => (isFaulty(client) ? fault : undefined);
}
