import { floatsOf, matMul, type Tensor, tensor, transpose, type Value } from '@shiftwork/engine';
import { collect, defineTask, type Environment, type JobContext } from '@shiftwork/kit';
import { batchRows, readInputs } from '@shiftwork/learning';
import { at, InputError } from '@shiftwork/protocol';
import { joinRows } from '../../common/join-rows';
import { matrixOf } from '../../zero-shot/vectors';
import type { Eye } from './eyes';
import type { SetName, TemporalKind } from './kind';
import { type ImageSet, load, type Period } from './load';
import type { Seen } from './monitor';

/** Which images to look at. `period` counts the job's own. */
export interface Look {
  period: number;
  set: SetName;
  view: 'images' | 'twins';
}

function setOf(periods: readonly Period[], { period, set }: Look): ImageSet {
  const found = at(periods, period)[set];
  if (!found) {
    throw new RangeError(`Period ${period} has no "${set}"`);
  }
  return found;
}

async function loadViewer(job: Environment<TemporalKind>) {
  const { eye, periods } = await job.once(load);
  const { device } = job;
  return {
    periods,
    view: device.compile<Tensor, ReturnType<Eye['look']>>((images) => eye.look(images)),
    match: device.compile<Tensor, Value>((captions) =>
      matMul(captions, transpose(matrixOf(eye.vectors ?? []))),
    ),
  };
}

export const lookAtRows = defineTask({
  name: 'look-at-rows',
  setup: loadViewer,
  async run({ periods, view, match }, rows: number[], look: Look): Promise<Seen> {
    const set = setOf(periods, look);
    const seen = await view(await readInputs(set[look.view], rows));
    // A twin has its original's caption, which is not embedded twice.
    const vectors = look.view === 'images' ? await set.captions?.(rows) : undefined;
    if (!vectors) {
      return seen;
    }
    const captions = tensor(vectors.flat(), [rows.length, at(vectors, 0).length]);
    return { ...seen, captions: await match(captions) };
  },
});

/** One pass of the model over a set, in batches that idle workers share. */
export async function lookAt(job: JobContext<TemporalKind>, look: Look): Promise<Seen> {
  const { images } = setOf((await job.once(load)).periods, look);
  const parts = await collect(job.map(lookAtRows, batchRows(images, job.params.batchSize), look));
  const join = (key: keyof Seen) => {
    const whole = joinRows(parts.flatMap((part) => part[key] ?? []));
    return tensor(floatsOf(whole), whole.shape, 'float64');
  };
  const { patches, captions } = at(parts, 0);
  const matches = join('matches');
  if (!matches.data.every(Number.isFinite)) {
    const cure = "Check the model's weights, and its mean and std";
    throw new InputError(`The model gave NaN or infinity on ${images.name}. ${cure}.`);
  }
  return {
    matches,
    ...(patches && { patches: join('patches') }),
    ...(captions && { captions: join('captions') }),
  };
}
