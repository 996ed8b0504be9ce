// A kind of your own: federated learning in which the server takes each weight's median, so that a
// minority of broken clients cannot steer the model. After Yin et al., "Byzantine-Robust
// Distributed Learning: Towards Optimal Statistical Rates".
import {
  collect,
  count,
  data,
  defineKind,
  defineTask,
  implement,
  InputError,
  learning,
  loadClassification,
  modelOutput,
  validatorOf,
  wholeNumber,
  z,
} from 'shiftwork/kit';
import { medianOf, reversed } from './weights.js';

const kind = defineKind({
  name: 'lab.fed-median',
  description: "Train a global classifier on the median of its clients' weights.",
  execution: 'compute',
  inputs: z.strictObject({
    data: data.dataInput.describe("All clients' labelled rows."),
    validation: data.dataInput.describe('Rows to score.'),
  }),
  params: z.strictObject({
    architecture: learning.architectures.defaultingTo({ name: 'mlp' }).describe('What to train.'),
    optimizer: learning.optimizers
      .defaultingTo({ name: 'sgd' })
      .describe("The clients' optimiser."),
    partition: data.partitions.defaultingTo({ name: 'iid' }).describe('How rows become clients.'),
    broken: wholeNumber.default(0).describe('How many clients report their weights negated.'),
    rounds: count.default(10).describe('Rounds of local training.'),
    batchSize: count.default(20).describe('Rows in a batch.'),
  }),
  outputs: { model: { type: 'model', description: 'The global classifier.' } },
  budget: 'rounds',
});

/** Runs once in each runner, on whichever machine that is. */
async function load(job) {
  const { architecture, optimizer, partition } = job.params;
  const { classifier, datasets } = await loadClassification(job, { architecture }, job.inputs);
  const objective = learning.classificationObjective(classifier);
  return {
    classifier,
    clients: data.partition(datasets.data, partition, job.random('partition')),
    trainer: new learning.Trainer(job.device, classifier.model, optimizer, objective),
    validate: validatorOf(classifier, job.device, datasets.validation),
  };
}

const trainLocally = defineTask({
  name: 'train-locally',
  setup: load,
  async run({ clients, trainer }, client, { round, weights }, task) {
    const dataset = clients.at(client).data;
    const state = task.device.hold(trainer.start(weights));
    const random = task.random('local', round, client);
    for (const rows of learning.batchRows(dataset, task.params.batchSize, random)) {
      await trainer.step(state, await learning.readBatch(dataset, rows));
    }
    const trained = (await state.read()).weights;
    return client < task.params.broken ? reversed(trained) : trained;
  },
});

async function run(job) {
  const { rounds, broken } = job.params;
  const { classifier, clients, validate } = await job.once(load);
  if (2 * broken >= clients.count) {
    throw new InputError(`A median needs most of the ${clients.count} clients. Lower "broken".`);
  }
  const everyone = Array.from({ length: clients.count }, (_, client) => client);

  let state = (await job.restore()) ?? { round: 0, weights: classifier.model.weights() };
  while (state.round < rounds) {
    const updates = await collect(job.map(trainLocally, everyone, state));
    state = { round: state.round + 1, weights: medianOf(updates) };
    job.report(state.round, await validate(state.weights));
    job.progress(state.round, rounds, 'rounds');
    await job.checkpoint(state);
  }
  await job.checkpointNow(state);

  await job.output('model', modelOutput(classifier.withWeights(state.weights)));
  return validate(state.weights);
}

export default implement(kind, { tasks: [trainLocally], run });
