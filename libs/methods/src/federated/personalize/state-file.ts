import { openArrays, writeNpz } from '@shiftwork/data';
import { floatsOf, type Parameter, sameShape, tensor, type Weights } from '@shiftwork/engine';
import {
  at,
  InputError,
  type LocalContent,
  lookUp,
  mapValues,
  prefixKeys,
} from '@shiftwork/protocol';

const VERSION = 1;

/** What ATP-online remembers of a client. */
export interface ClientState {
  batches: number;
  directions: Weights;
}

export function writeState({ batches, directions }: ClientState): Uint8Array {
  const whole = (value: number) => ({ shape: [], data: Int32Array.of(value) });
  const arrays = mapValues(directions, (own) => ({ shape: own.shape, data: floatsOf(own) }));
  return writeNpz({
    version: whole(VERSION),
    batches: whole(batches),
    ...prefixKeys('direction', arrays),
  });
}

export async function readState(
  file: LocalContent,
  cacheFolder: string,
  modules: readonly Parameter[],
): Promise<ClientState> {
  const arrays = await openArrays(file, cacheFolder);
  if (!arrays.batches || arrays.version?.readAll()[0] !== VERSION) {
    throw new InputError('It is not the output "state" of a federated.personalize job. Give that.');
  }
  const directions = modules.map(({ name, shape }) => {
    const array = lookUp(arrays, `direction/${name}`);
    if (!array || !sameShape(array.shape, shape)) {
      throw new InputError(
        `It has no direction for "${name}". Use the same model and rates as before.`,
      );
    }
    return [name, tensor(array.readAll(), shape)] as const;
  });
  return { batches: at(arrays.batches.readAll(), 0), directions: Object.fromEntries(directions) };
}
