import {
  type Computed,
  concat,
  type Device,
  gradient,
  type Held,
  mul,
  numberOf,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import type { TrainingState } from '@shiftwork/learning';
import { at, mapValues, productOf, range } from '@shiftwork/protocol';
import type { Examples } from './form';
import type { CarotLoss, Encoded, Terms } from './objective';

function sliceRows({ dtype, shape, data }: Tensor, start: number, size: number): Tensor {
  const width = productOf(shape.slice(1));
  const own = data.slice(start * width, (start + size) * width);
  return { dtype, shape: shape.with(0, own.length / width), data: own };
}

export function splitExamples({ inputs, labels, texts }: Examples, size: number): Examples[] {
  return range(Math.ceil(at(labels.shape, 0) / size)).map((index) => {
    const part = (whole: Tensor) => sliceRows(whole, index * size, size);
    return { inputs: part(inputs), labels: part(labels), texts: texts.map(part) };
  });
}

type Chunk = Computed<Encoded> & { labels: Tensor };

/**
 * A contrastive softmax spans the batch, so the chunks' own losses would be another loss. This
 * encodes every chunk first, and gives the whole loss with its gradient at each chunk's encoding.
 */
export function slopeFinder(device: Device, loss: CarotLoss) {
  const encode = device.compileStep<TrainingState, Examples, Encoded>((state, examples) => ({
    state,
    results: loss.encode(examples, state.weights),
  }));
  const differentiate = device.compile<Chunk[], { terms: Terms; slopes: Value[] }>((chunks) => {
    const students = chunks.map(({ student }) => student);
    const teachers = chunks.flatMap(({ teacher }) => teacher ?? []);
    const whole = { student: concat(students), teacher: teachers[0] && concat(teachers) };
    const terms = loss.ofBatch(whole, concat(chunks.map(({ labels }) => labels)));
    // The trainer takes the mean of the chunks' gradients, not their sum.
    return { terms, slopes: gradient(mul(terms.loss, chunks.length), students) };
  });
  return async (state: Held<TrainingState>, parts: Examples[]) => {
    const chunks: Chunk[] = [];
    for (const examples of parts) {
      chunks.push({ ...(await encode(state, examples)), labels: examples.labels });
    }
    const { terms, slopes } = await differentiate(chunks);
    return { watched: mapValues(terms, numberOf), slopes };
  };
}
