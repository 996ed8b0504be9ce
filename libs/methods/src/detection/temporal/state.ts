import { isDeepStrictEqual } from 'node:util';
import { readInput, requireKnownVersion } from '@shiftwork/ml';
import { readJson } from '@shiftwork/ml/clip';
import { InputError, isRecord } from '@shiftwork/util';
import { z } from 'zod';
import { type Env, hasCaptions, type MonitorChoice } from './kind';
import { memorySchema } from './monitor';

export const STATE_VERSION = 1;

const stateSchema = z.object({
  version: z.literal(STATE_VERSION),
  /** All that a score's meaning depends on. */
  settings: z.record(z.string(), z.unknown()),
  classes: z.object({ names: z.array(z.string()).readonly(), named: z.boolean() }),
  /** How many periods have passed. */
  periods: z.number().int().min(0),
  /** With `logits: class-means`, the unit mean of each class's features in the first period. */
  centers: z.array(z.array(z.number()).readonly()).optional(),
  /** By the method's label. */
  memories: z.record(z.string(), memorySchema),
});

/** What one period hands to the next, within a job or between two. */
export type State = z.output<typeof stateSchema>;

/** Options that have no default in the spec stay as they were when the state was begun. */
export function methodsOf({ params }: Env, earlier?: State): MonitorChoice[] {
  const before = z.array(z.looseObject({})).safeParse(earlier?.settings['params.methods']).data;
  return params.methods.map((method, index) => {
    const { rescale, captionSign } = before?.[index] ?? {};
    return Object.assign({ rescale, captionSign }, method);
  });
}

/** By their places in the spec, and as they are once they have been through JSON. */
export async function settingsOf(job: Env, earlier?: State) {
  const { inputs, params, files } = job;
  // An upgrade marks a stored job's inputs `asIs`, but not the state that it goes on from.
  const pinned = async (given?: { from: string }) =>
    given && { ...given, asIs: undefined, from: (await files.open(given.from)).sha256 };
  const settings = {
    'inputs.model': await pinned(inputs.model),
    'inputs.text': await pinned(inputs.text),
    'inputs.textEncoder': await pinned(inputs.textEncoder),
    'inputs.tokenizer': await pinned(inputs.tokenizer),
    'inputs.periods.captions': hasCaptions(inputs),
    'params.methods': methodsOf(job, earlier),
    'params.twin': params.twin,
    'params.passRate': params.passRate,
    'params.logits': params.logits,
    'params.logitScale': params.logitScale,
    'params.template': params.template,
    'params.imageSize': params.imageSize,
  };
  return JSON.parse(JSON.stringify(settings)) as State['settings'];
}

export async function loadState(job: Env): Promise<State | undefined> {
  if (!job.inputs.state) {
    return undefined;
  }
  return readInput(job.files, job.inputs.state.from, 'inputs.state', async (file) => {
    const written = await readJson(file);
    requireKnownVersion(isRecord(written) && written.version, STATE_VERSION);
    const state = stateSchema.safeParse(written).data;
    if (!state) {
      throw new InputError('It is not the output "state" of an ood.temporal job. Give that.');
    }
    const own = await settingsOf(job, state);
    const paths = Object.keys({ ...own, ...state.settings });
    const changed = paths.find((path) => !isDeepStrictEqual(own[path], state.settings[path]));
    if (changed) {
      const cure = 'Set that as before, or start afresh without a state';
      throw new InputError(
        `Its job differed in ${changed}, so its thresholds do not hold. ${cure}.`,
      );
    }
    return state;
  });
}
