// ClientUpdate of FedAvg's Algorithm 1.
import type * as ops from '@shiftwork/engine';
import { defineTask } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { chunk, range } from '@shiftwork/util';
import { load } from './load';
import type { ServerState } from './strategies/strategy';

interface Assignment {
  /** The client, whose rows a runner that has had it before may still hold. */
  affinity: number;
  key: number;
  kept?: ops.Weights;
}

interface Broadcast {
  version: number;
  server: ServerState;
}

export const trainLocally = defineTask({
  name: 'train-locally',
  setup: load,
  async run(simulation, { affinity: client, key, kept }: Assignment, broadcast: Broadcast, task) {
    const { clients, strategy, trainer, loader, zeros, faultOf } = simulation;
    const { params, device } = task;
    const fault = faultOf(client);
    const own = clients.at(client).data;
    const dataset = fault?.data?.(own) ?? own;
    const schedule = ml.schedules.create(params.schedule, { steps: params.rounds });
    const rateFactor = schedule(broadcast.version);

    const server = device.upload(broadcast.server);
    const global = { weights: server.weights, reference: server.weights };
    const start = device.upload(strategy.clientState?.begin(server, kept) ?? global);
    const state = device.hold<ml.TrainingState>({ weights: start.weights, ...zeros });
    let [means, steps] = [ml.NO_MEANS, 0];
    for (const epoch of range(params.localEpochs)) {
      const random = task.random('local', key, client, epoch);
      const data = ml.augmentations.create(params.augment, { dataset, random });
      const shuffler = params.shuffle ? random : undefined;
      const order = loader.expect(ml.batchRows(data, params.batchSize, shuffler));
      const batches = order.map((rows, index) => ({
        rows: rows.length,
        read: async () => ({
          ...(await loader.batch(data, rows, client)),
          draws: ml.drawsFor(params, data.shape, random.fork('regularization', index)),
          reference: start.reference,
        }),
      }));
      for (const parts of chunk(batches, params.accumulate)) {
        means = await device.scope(() => ml.takeStep(trainer, state, parts, means, rateFactor));
        steps += 1;
      }
    }

    const trained = state.share().weights;
    const falsified = fault?.report?.(trained, start.weights, task.random('fault', key, client));
    const weights = { ...trained, ...falsified };
    const lr = rateFactor * params.optimizer.lr;
    const keeps = strategy.clientState?.keep({ server, kept, weights, steps, lr });
    return {
      weights,
      rows: dataset.length,
      steps,
      means,
      keeps: keeps && (await device.read(keeps)),
    };
  },
});
