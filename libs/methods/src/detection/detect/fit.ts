import { type Dataset, labelsOf, rowsOf } from '@shiftwork/data';
import { floatsOf, placeholder, type Tensor } from '@shiftwork/engine';
import { defineTask, type Environment, type JobContext } from '@shiftwork/kit';
import { readInputs } from '@shiftwork/learning';
import { at, entry, InputError, mapValues, sumOf } from '@shiftwork/protocol';
import { inTurn, mapInTurn } from '../../common/in-turn';
import { joinRows } from '../../common/join-rows';
import { type Chunk, mapBatches } from '../../common/map-batches';
import { speakingFor } from '../../common/voice';
import { type Examples, type Role, ROLES } from '../detectors/detector';
import { byKey, compileReader, ownPart, readAll, type Readings } from '../network/readings';
import type { States } from '../panel';
import type { OodDetectKind } from './kind';
import { type Bench, loadBench } from './load';

/** What is read off the rows that methods are fitted on is held in memory, and in checkpoints. */
const MOST_BYTES = 2 ** 30;

type Seen = Record<string, Tensor>;

/** The checkpoint while those rows are read. */
export interface Fitting {
  seen: Seen[][];
}

/** The inputs that some method is fitted on, each with all that those methods read of it. */
async function loadSources(job: Environment<OodDetectKind>) {
  const bench = await job.once(loadBench);
  const { classifier, members } = bench.panel;
  const sources = ROLES.flatMap((role) => {
    const learners = Object.values(members).filter(({ needs }) => needs?.[role]);
    const dataset = bench[role];
    if (!dataset || learners.length === 0) {
      return [];
    }
    const readings = byKey(learners.flatMap(({ reads }) => Object.values(reads)));
    const read = compileReader(job.device, classifier, readings);
    return [[role, { dataset, readings, read }] as const];
  });
  return Object.fromEntries(sources);
}

export const readChunk = defineTask({
  name: 'read-chunk',
  setup: loadSources,
  run(sources, { set, batches }: Chunk): Promise<Seen[]> {
    const { dataset, read } = entry(sources, set);
    return inTurn(batches, async (rows) => read(await readInputs(dataset, rows)));
  },
});

/** Reads the reference and the validation once, and fits every method on what it asked for. */
export async function fitAll(job: JobContext<OodDetectKind>, saved?: Fitting): Promise<States> {
  const bench = await job.once(loadBench);
  const sources = await job.once(loadSources);
  requireRoom(bench, Object.values(sources));
  const batches = await mapBatches(job, {
    task: readChunk,
    sets: mapValues(sources, ({ dataset }) => dataset),
    batchSize: job.params.batchSize,
    shared: null,
    done: saved?.seen,
    save: (seen) => job.checkpoint<Fitting>({ seen }),
  });
  const all = mapValues(sources, ({ dataset }, role) => examplesOf(dataset, entry(batches, role)));

  return mapInTurn(bench.panel.members, async (detector, label) => {
    const examples = (role: Role) => {
      const shared = entry(all, role);
      return { ...shared, seen: ownPart(detector.reads, shared.seen) };
    };
    const study = { examples, random: job.random('fit') };
    return (await speakingFor(label, () => detector.fit?.(study))) ?? {};
  });
}

function examplesOf(dataset: Dataset, batches: Seen[]): Examples<string> {
  const joined = (key: string) => joinRows(batches.map((batch) => entry(batch, key)));
  const seen = mapValues(at(batches, 0), (_, key) => joined(key));
  if (Object.values(seen).some((values) => !floatsOf(values).every(Number.isFinite))) {
    const fault = `${dataset.name} leads to NaN or infinity`;
    throw new InputError(`${fault}. Check that the data is scaled as the model expects.`);
  }
  return {
    seen,
    labels: dataset.columns.class ? labelsOf(dataset) : [],
    origins: rowsOf(dataset).map((row) => dataset.originOf(row).row),
  };
}

function requireRoom({ panel }: Bench, sources: { dataset: Dataset; readings: Readings }[]): void {
  const sizes = sources.map(({ dataset, readings }) => {
    const row = placeholder('row', [1, ...dataset.shape], 'float32');
    const values = Object.values(readAll(panel.classifier, row, readings));
    return Float32Array.BYTES_PER_ELEMENT * dataset.length * sumOf(values.map(({ size }) => size));
  });
  if (sumOf(sizes) > MOST_BYTES) {
    const size = (sumOf(sizes) / MOST_BYTES).toFixed(1);
    throw new InputError(
      `The methods would be fitted on ${size} GiB of features, and the limit is 1 GiB. ` +
        'Give fewer reference rows with "sample", or give p-dknn later taps or "pool: true".',
    );
  }
}
