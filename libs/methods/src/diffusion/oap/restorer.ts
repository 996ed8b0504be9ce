import {
  formatShape,
  type Model,
  placeholder,
  sameShape,
  type Shape,
  type Value,
} from '@shiftwork/engine';
import { loadModel, NetworkBuilder, type TrainingPass } from '@shiftwork/learning';
import { at, explaining, InputError, type InputFiles } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import { z } from 'zod';
import { silentConv } from '../denoisers/unet';
import { readDescription, withDescription } from '../stored-description';

const PURIFIER_KEY = 'shiftwork.purifier';

const descriptionSchema = z.object({ noiseTime: z.number().min(0).optional() });

/** OAP's network, from images to images. Both are on the scale of [0, 1], and neither is clipped. */
export class Restorer {
  constructor(
    readonly model: Model,
    /** The highest time whose noise it was trained on, where that is known. */
    readonly noiseTime?: number,
  ) {}

  restore(images: Value, pass?: TrainingPass): Value {
    return at(this.model.forward([images], pass), 0);
  }

  toOnnx(): Uint8Array {
    return withDescription(this.model, PURIFIER_KEY, { noiseTime: this.noiseTime }).write();
  }
}

/** Convolutions whose result is added to the image, so that it starts as the identity. */
export function buildRestorer(shape: Shape, width: number, depth: number, random: Random) {
  const network = new NetworkBuilder(shape, random);
  let features = network.input;
  for (let layer = 1; layer < depth; layer++) {
    const window = { kernel: 3, padding: 1, bias: true };
    features = network.relu(network.conv(`conv${layer}`, features, width, window));
  }
  const change = silentConv(network, `conv${depth}`, features, at(shape, 0));
  return new Restorer(network.finish(network.sum(change, network.input), 'purified'));
}

export async function loadRestorer(files: InputFiles, input: { from: string }, shape: Shape) {
  const { model, name } = await loadModel(files, input, 'inputs.purifier');
  return explaining(name, () => {
    const described = readDescription(model, PURIFIER_KEY, descriptionSchema);
    const restorer = new Restorer(model, described?.noiseTime);
    const images = placeholder('images', [2, ...shape], 'float32');
    const takesImages = model.graph.inputs.length === 1;
    if (!takesImages || !sameShape(restorer.restore(images).shape, images.shape)) {
      const need = `take images of ${formatShape(shape)} alone, and give images of that shape`;
      throw new InputError(`A purifier must ${need}. Give the output of diffusion.oap.`);
    }
    return restorer;
  });
}
