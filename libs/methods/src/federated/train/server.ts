import * as ops from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import type { Summary } from '@shiftwork/spec';
import { at, entry, groupBy, InputError, prefixKeys } from '@shiftwork/util';
import { cohortSize } from '../cohort';
import { trainLocally } from './client';
import { ClientStates, footprintOf, type SavedStates } from './client-states';
import type { Job } from './kind';
import type { Simulation } from './load';
import { NEEDS_MORE_THAN_THE_MEAN, privateMechanism } from './privacy';
import type { ServerState, Update, Updates, Weights } from './strategies/strategy';
import type { Round, Turn } from './timetable';

const MOST_HELD_UPDATES = 1000;

export interface Progress {
  /** Rounds that have ended. */
  round: number;
  /** Of the last round in which any sound client reported. */
  training: Summary;
  server: ServerState;
  /** By version, the earlier global weights that asynchronous clients are still training from. */
  earlier?: Record<string, Weights>;
}

/** What a round's updates bring beside their weights. */
interface Received {
  means: ml.Means;
  kept: Map<number, ops.Weights>;
}

/** Has the clients of a round train, and gives their updates to the strategy. */
export class Server {
  readonly states: ClientStates;
  readonly privacy?: ReturnType<typeof privateMechanism>;
  private readonly mean: ml.WeightsMean;

  constructor(
    private readonly job: Job,
    private readonly simulation: Simulation,
    saved?: SavedStates,
  ) {
    const { privacy, cohort, dropout } = job.params;
    const { count } = simulation.clients;
    const q = (cohortSize(cohort, count) / count) * (1 - dropout);
    this.privacy = privacy && privateMechanism(job.device, privacy, { q, clients: count });
    this.states = new ClientStates(simulation.strategy.clientState?.memory ?? 0, saved);
    this.mean = new ml.WeightsMean(job.device);
  }

  async runRound(before: Progress, { reports, versionsInUse, time }: Round): Promise<Progress> {
    const { job, privacy } = this;
    const round = before.round + 1;
    job.report(round, {
      clients: reports.length,
      ...(time !== undefined && { time }),
      ...(privacy && { 'privacy/epsilon': privacy.epsilonAfter(round) }),
    });
    if (reports.length === 0 && !privacy) {
      return { ...before, round };
    }

    const versions: Record<string, Weights> = {
      ...before.earlier,
      [before.round]: before.server.weights,
    };
    const received: Received = { means: ml.NO_MEANS, kept: new Map() };
    const stream = this.train(before, reports, versions, received);
    const updates = privacy
      ? this.privately(stream, before, privacy)
      : this.openly(stream, reports.length);
    const advanced = await this.simulation.strategy.advance(before.server, updates);
    const server = await this.keepStates(advanced, received.kept);

    const training = prefixKeys('train', received.means.values);
    if (received.means.weight > 0) {
      this.requireFiniteLoss(received.means.values.loss, round);
      job.report(round, training);
    }
    const inUse = versionsInUse.map(
      (version) => [version, entry(versions, String(version))] as const,
    );
    return {
      round,
      training: { ...before.training, ...training },
      server,
      ...(time !== undefined && { earlier: Object.fromEntries(inUse) }),
    };
  }

  private async *train(
    { round, server }: Progress,
    reports: Turn[],
    versions: Record<string, Weights>,
    received: Received,
  ): AsyncIterable<Update> {
    const { strategy, faultOf } = this.simulation;
    // Clients that keep nothing need none of the server's moments.
    const moments = strategy.clientState ? server.moments : {};
    for (const [version, turns] of groupBy(reports, (turn) => turn.version)) {
      const start = entry(versions, String(version));
      const orders = turns.map(({ client, key }) => ({
        affinity: client,
        key,
        kept: this.states.get(client),
      }));
      const broadcast = { version, server: { weights: start, moments } };
      let position = 0;
      for await (const result of this.job.map(trainLocally, orders, broadcast)) {
        const { client } = at(turns, position++);
        const { means, keeps, ...update } = result;
        if (!faultOf(client)) {
          received.means = ml.addToMeans(received.means, means.values, update.rows);
        }
        if (keeps) {
          received.kept.set(client, keeps);
        }
        yield { ...update, client, start, staleness: round - version };
        ops.free(update.weights);
      }
    }
  }

  private openly(stream: AsyncIterable<Update>, count: number): Updates {
    const { device } = this.job;
    return {
      each: () => stream,
      mean: async (weightOf = ({ rows }) => rows) => {
        this.mean.reset();
        for await (const update of stream) {
          await this.mean.add(update.weights, weightOf(update));
        }
        return device.upload(this.mean.current);
      },
      async all() {
        if (count > MOST_HELD_UPDATES) {
          const fault = `It holds all of a round's updates, of which there may be ${MOST_HELD_UPDATES}`;
          throw new InputError(`params.strategy: ${fault}, not ${count}. Lower params.cohort.`);
        }
        const all: Update[] = [];
        for await (const update of stream) {
          all.push({ ...update, weights: device.upload(update.weights) });
        }
        return all;
      },
    };
  }

  private privately(
    stream: AsyncIterable<Update>,
    { round, server }: Progress,
    mechanism: NonNullable<Server['privacy']>,
  ): Updates {
    const refuse = (): never => {
      throw new InputError(`params.strategy: ${NEEDS_MORE_THAN_THE_MEAN}`);
    };
    const random = this.job.random('privacy', round);
    return {
      each: refuse,
      all: refuse,
      mean: (weightOf) => (weightOf ? refuse() : mechanism.mean(server.weights, stream, random)),
    };
  }

  private async keepStates(server: ServerState, kept: Received['kept']): Promise<ServerState> {
    const { clientState } = this.simulation.strategy;
    const [one] = kept.values();
    if (!clientState || !one) {
      return server;
    }
    if (kept.size * footprintOf(one) > clientState.memory) {
      const size = Math.ceil((kept.size * footprintOf(one)) / 2 ** 20);
      const fault = `One round's clients keep ${size} MiB, which is more than clientMemory`;
      throw new InputError(`params.strategy: ${fault}. Raise that, or lower params.cohort.`);
    }
    const changes = this.states.update(kept);
    return ml.iterate<ServerState>(
      this.job.device,
      changes.length,
      server,
      (state, index) => clientState.track?.(state, at(changes, index)) ?? state,
    );
  }

  private requireFiniteLoss(loss: number | undefined, round: number): void {
    if (this.job.params.faults && !Number.isFinite(loss)) {
      const cure = 'Choose a strategy that withstands them, such as "median"';
      throw new InputError(`The faulty clients made the loss ${loss} in round ${round}. ${cure}.`);
    }
    ml.requireFiniteLoss(loss, `in round ${round}`);
  }
}
