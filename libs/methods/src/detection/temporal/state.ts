import { isDeepStrictEqual } from 'node:util';
import type { Environment } from '@shiftwork/kit';
import { explaining, InputError } from '@shiftwork/protocol';
import { z } from 'zod';
import { readJson } from '../../zero-shot/texts/json-file';
import { hasCaptions, type TemporalKind } from './kind';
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

/** By their places in the spec, and as they are once they have been through JSON. */
export async function settingsOf({ inputs, params, files }: Environment<TemporalKind>) {
  const pinned = async (given?: { from: string }) =>
    given && { ...given, from: (await files.open(given.from)).sha256 };
  const settings = {
    'inputs.model': await pinned(inputs.model),
    'inputs.text': await pinned(inputs.text),
    'inputs.textEncoder': await pinned(inputs.textEncoder),
    'inputs.tokenizer': await pinned(inputs.tokenizer),
    'inputs.periods.captions': hasCaptions(inputs),
    'params.methods': params.methods,
    'params.twin': params.twin,
    'params.passRate': params.passRate,
    'params.logits': params.logits,
    'params.logitScale': params.logitScale,
    'params.template': params.template,
    'params.imageSize': params.imageSize,
  };
  return JSON.parse(JSON.stringify(settings)) as State['settings'];
}

export async function loadState(job: Environment<TemporalKind>): Promise<State | undefined> {
  if (!job.inputs.state) {
    return undefined;
  }
  const file = await job.files.open(job.inputs.state.from);
  return explaining(`inputs.state (${file.filename})`, async () => {
    const state = stateSchema.safeParse(await readJson(file)).data;
    if (!state) {
      throw new InputError(
        'It is not the output "state" of an ood.temporal job of this version. Give that.',
      );
    }
    const own = await settingsOf(job);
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
