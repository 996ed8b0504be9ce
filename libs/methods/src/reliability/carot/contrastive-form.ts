import { type Dataset, labelsOf } from '@shiftwork/data';
import {
  concat,
  exp,
  integers,
  matMul,
  type Model,
  mul,
  type Parameter,
  scalar,
  slice,
  type Tensor,
  toValue,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { readBatch } from '@shiftwork/learning';
import { at, range } from '@shiftwork/protocol';
import type { z } from 'zod';
import { unitAlong } from '../../zero-shot/vectors';
import type { Form } from './form';
import type { CarotKind } from './kind';
import { contrastiveLoss, distillationLoss, projectionPenalty } from './losses';
import { Projection } from './projection';
import { underPrefix, withPrefix } from './weights';

export const IMAGE = 'image.';
export const TEXT = 'text.';
/** The logarithm of the logit scale, as CLIP stores it. */
export const LOG_SCALE = 'logit_scale';

const SCALE: Parameter = { name: LOG_SCALE, role: 'scale', layer: LOG_SCALE, shape: [], size: 1 };

/** The two halves of a CLIP, with what each is fed. */
export interface Towers {
  image: Model;
  text: Model;
  data: Dataset;
  /** The text half's inputs for some prompts, numbered as `fillTemplates` orders them. */
  readTexts(prompts: number[]): Tensor[];
}

export function findProjections({ image, text }: Towers) {
  return {
    image: Projection.of(image, 'inputs.model'),
    text: Projection.of(text, 'inputs.textEncoder'),
  };
}

function parametersOf({ parameters }: Model, prefix: string): Parameter[] {
  return parameters.map((parameter) => ({ ...parameter, name: prefix + parameter.name }));
}

/** Every image against every text. A line is a scaled image embedding, then its text's. */
function similaritiesOf(encoded: Value): Value {
  const width = encoded.dimension(1) / 2;
  return matMul(slice(encoded, 1, 0, width), transpose(slice(encoded, 1, width, 2 * width)));
}

/** CLIP's own loss, on each image with its class's name in a random template. */
export function contrastiveForm(towers: Towers, params: z.output<CarotKind['params']>): Form {
  const { image, text } = towers;
  const logScale = Math.log(params.logitScale);
  const templates = params.template.length;
  return {
    parameters: [...parametersOf(image, IMAGE), ...parametersOf(text, TEXT), SCALE],
    original: {
      ...withPrefix(IMAGE, image.weights()),
      ...withPrefix(TEXT, text.weights()),
      [LOG_SCALE]: scalar(logScale),
    },
    data: towers.data,
    async read(data, rows, random) {
      const prompts = labelsOf(data, rows).map(
        (label) => label * templates + random.integer(templates),
      );
      return { ...(await readBatch(data, rows)), texts: towers.readTexts(prompts) };
    },
    encode({ inputs, texts }, weights) {
      const embed = (tower: Model, prefix: string, given: Value[]) =>
        unitAlong(at(tower.forward(given, { weights: underPrefix(prefix, weights) }), 0), 1);
      const scale = exp(weights[LOG_SCALE] ?? toValue(logScale));
      return concat([mul(scale, embed(image, IMAGE, [inputs])), embed(text, TEXT, texts)], 1);
    },
    fit(encoded, labels) {
      const keys = params.targets === 'classes' ? labels : integers(range(labels.size));
      return contrastiveLoss(similaritiesOf(encoded), keys, params.labelSmoothing);
    },
    distil: (teacher, student, along) =>
      distillationLoss(similaritiesOf(teacher), similaritiesOf(student), along),
    penalty(weights, penalties) {
      const projections = findProjections(towers);
      const ofImages = projections.image.matrix(underPrefix(IMAGE, weights));
      const ofTexts = projections.text.matrix(underPrefix(TEXT, weights));
      return projectionPenalty(ofImages, ofTexts, penalties);
    },
  };
}
