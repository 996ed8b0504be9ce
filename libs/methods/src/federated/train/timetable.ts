// Who trains when. It follows from the seed alone, so a resumed job works it out again.
import type { Clients } from '@shiftwork/datasets';
import { poissonSample } from '@shiftwork/ml';
import { range } from '@shiftwork/util';
import { cohortSize, drawCohort } from '../cohort';
import type { Env } from './kind';
import type { Asynchrony } from './strategies/strategy';

/** One client's local training. */
export interface Turn {
  client: number;
  /** How many rounds had ended when it began. */
  version: number;
  /** With the client, the key of its random draws. */
  key: number;
}

export interface Round {
  /** The clients to which weights were sent. */
  asked: number[];
  /** Those whose updates arrived, oldest first. */
  reports: Turn[];
  /** The versions of the global weights that unfinished turns began from. */
  versionsInUse: number[];
  /** At its end, in an asynchronous job. A client of median speed trains on one row in a time of 1. */
  time?: number;
}

export function timetableOf(job: Env, clients: Clients, asynchrony?: Asynchrony): Iterable<Round> {
  return asynchrony ? asynchronous(job, clients, asynchrony) : synchronous(job, clients.count);
}

function* synchronous(job: Env, clients: number): Iterable<Round> {
  const { rounds, cohort, dropout, privacy } = job.params;
  for (let round = 0; round < rounds; round++) {
    const asked = privacy
      ? poissonSample(
          job.random('cohort', round),
          0,
          clients,
          cohortSize(cohort, clients) / clients,
        )
      : drawCohort(job, cohort, clients, round);
    const reports = asked
      .filter((client) => !job.random('dropout', round, client).chance(dropout))
      .map((client) => ({ client, version: round, key: round }));
    yield { asked, reports, versionsInUse: [] };
  }
}

/** A cohort's worth of clients train at all times. One that ends is replaced by any idle one. */
function* asynchronous(
  job: Env,
  clients: Clients,
  { buffer, spread }: Asynchrony,
): Iterable<Round> {
  const { rounds, cohort, dropout, localEpochs } = job.params;
  const draws = job.random('arrivals');
  const busy = new Set<number>();
  /** From the last to end to the first. */
  const running: (Turn & { endsAt: number })[] = [];
  let [time, turns] = [0, 0];

  function begin(client: number, version: number): number {
    const slowness = Math.exp(job.random('speed', client).normal(0, spread));
    const endsAt = time + slowness * localEpochs * clients.at(client).data.length;
    const place = running.findLastIndex((other) => other.endsAt > endsAt) + 1;
    running.splice(place, 0, { client, version, key: turns++, endsAt });
    busy.add(client);
    return client;
  }

  function drawIdle(): number {
    let client: number;
    do {
      client = draws.integer(clients.count);
    } while (busy.has(client));
    return client;
  }

  const size = cohortSize(cohort, clients.count);
  for (const version of range(rounds)) {
    const asked =
      version === 0 ? drawCohort(job, cohort, clients.count, 0).map((one) => begin(one, 0)) : [];
    const reports: Turn[] = [];
    while (reports.length < buffer) {
      if (running.length < size) {
        asked.push(begin(drawIdle(), version));
      }
      for (const { endsAt, ...turn } of running.splice(-1)) {
        time = endsAt;
        busy.delete(turn.client);
        if (!job.random('dropout', turn.key, turn.client).chance(dropout)) {
          reports.push(turn);
        }
      }
    }
    reports.sort((first, second) => first.key - second.key);
    const versionsInUse = [...new Set(running.map((turn) => turn.version))];
    yield { asked, reports, versionsInUse, time };
  }
}
