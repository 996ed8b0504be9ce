import {
  constant,
  type Device,
  matMul,
  mul,
  numberOf,
  numbersOf,
  scalar,
  sub,
  sum,
  type Tensor,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { count, InputError } from '@shiftwork/protocol';
import { Matrix, pseudoInverse } from 'ml-matrix';
import { energyScore, maxLogit } from '../logit-scores';
import { lengthOf } from '../maths/distances';
import { meanOverRows, scatterAround, spectrumOf, stackVectors } from '../maths/moments';
import { type Head, requireHead } from '../network/head';
import { defineDetector } from './detector';
import { formulaDetector } from './formula';

/** "ViM: Out-Of-Distribution with Virtual-logit Matching" */
export const vim = defineDetector({
  name: 'vim',
  description: "The energy, less the part of the features outside the reference's main subspace.",
  options: {
    components: count
      .optional()
      .describe('Its directions: half the features up to 256, or 1,000 from 1,500 features on.'),
  },
  create(options, { classifier, device }) {
    const head = requireHead(classifier);
    const usual = head.width < 1500 ? Math.min(256, Math.floor(head.width / 2)) : 1000;
    const dimensions = options.components ?? usual;
    return formulaDetector<'features', 'origin' | 'residual' | 'weight'>(device, {
      reads: { features: head.features },
      needs: { reference: 'rows' },
      fit: ({ examples }) =>
        fitResidual(device, head, examples('reference').seen.features, dimensions),
      score({ features }, { origin, residual, weight }) {
        const virtualLogit = mul(weight, lengthWithin(residual, sub(features, origin)));
        return sub(energyScore(head.logits(features)), virtualLogit);
      },
    });
  },
});

function lengthWithin(basis: Value, vectors: Value): Value {
  return lengthOf(matMul(vectors, transpose(basis)));
}

async function fitResidual(device: Device, head: Head, features: Tensor, dimensions: number) {
  const origin = originOf(head);
  const scatter = await scatterAround(device, features, constant(origin));
  const { vectors, rank } = spectrumOf(scatter);
  if (dimensions >= rank) {
    const fault = `The reference features span ${rank} dimensions, and none is left beside ${dimensions}`;
    throw new InputError(`${fault}. Lower "components", or give more reference rows.`);
  }
  const residual = stackVectors(vectors.slice(dimensions));
  const meanOf = async (term: (rows: Value) => Value) =>
    numberOf(await meanOverRows(device, features, (rows) => sum(term(rows))));
  const peak = await meanOf((rows) => maxLogit(head.logits(rows)));
  const length = await meanOf((rows) =>
    lengthWithin(constant(residual), sub(rows, constant(origin))),
  );
  return { origin, residual, weight: scalar(peak / length, 'float64') };
}

/** The features whose logits are zero, as one row. */
function originOf({ layer, width }: Head): Tensor {
  const bias = Matrix.columnVector(numbersOf(layer.bias));
  const weight = Matrix.from1DArray(bias.rows, width, numbersOf(layer.weight));
  return stackVectors([pseudoInverse(weight).mmul(bias).neg().to1DArray()]);
}
