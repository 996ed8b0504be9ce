import { type Classes, numberedClasses } from '@shiftwork/data';
import { Model, nodeOf, type OnnxGraph, tensor } from '@shiftwork/engine';
import type { Surroundings } from '@shiftwork/kit';
import { Classifier, loadModel, type ModelInput, toClassifier } from '@shiftwork/learning';
import { at, explaining, InputError } from '@shiftwork/protocol';
import { isZeroShot, ZERO_SHOT_KEY } from './mark';
import { towerOf } from './towers';
import type { Vector } from './vectors';

/** Held as a classifier whose outputs are the embedding, so it fits data and is written alike. */
export type ImageEncoder = Classifier;

export async function loadImageEncoder(
  job: Surroundings,
  input: ModelInput,
  side: number,
): Promise<ImageEncoder> {
  const select = (read: Model) => towerOf(read, 'image_embeds');
  const { model, name } = await loadModel(job.files, input, 'inputs.model', select);
  return explaining(name, () => {
    if (isZeroShot(model)) {
      throw new InputError('It already has a text head. Give the encoder that it was built from.');
    }
    const { shape, classCount, trainedOn, model: plain } = fitToSide(model, side);
    return new Classifier(plain, shape, numberedClasses(classCount), trainedOn);
  });
}

/** Exports often leave the height and width free, though a ViT has positions for one size only. */
function fitToSide(model: Model, side: number): Classifier {
  try {
    return toClassifier(model, [3, side, side]);
  } catch (error) {
    const sizes = model.graph.inputs[0]?.shape.slice(2) ?? [];
    if (error instanceof InputError && sizes.some((size) => typeof size === 'string')) {
      const cure = `If it does not take images of ${side}x${side}, set params.imageSize`;
      throw new InputError(`${error.message} ${cure}.`);
    }
    throw error;
  }
}

function requireWidth(encoder: ImageEncoder, vectors: readonly Vector[]): void {
  const width = at(vectors, 0).length;
  if (width !== encoder.classCount) {
    const fault = `Images get embeddings of ${encoder.classCount} numbers, but texts of ${width}`;
    throw new InputError(`${fault}. Export both halves of one model, each with its projection.`);
  }
}

export interface TextHead {
  classes: Classes;
  /** One for each class. */
  vectors: readonly Vector[];
  logitScale: number;
}

/** A classifier whose logits are the scaled products of an image's unit embedding with the vectors. */
export function withTextHead(encoder: ImageEncoder, head: TextHead): Classifier {
  const { classes, vectors, logitScale } = head;
  requireWidth(encoder, vectors);
  const { graph } = encoder.model;
  const embedding = at(graph.outputs, 0).name;
  const scaled = vectors.flatMap((vector) => vector.map((value) => value * logitScale));
  const rows = at(graph.inputs, 0).shape[0] ?? 'rows';
  const extended: OnnxGraph = {
    ...graph,
    nodes: [
      ...graph.nodes,
      nodeOf('LpNormalization', 'text_head.unit', [embedding], { axis: 1, p: 2 }),
      nodeOf('Gemm', 'text_head.logits', ['text_head.unit', 'text_head.weight', 'text_head.bias'], {
        transB: 1,
      }),
    ],
    initializers: {
      ...graph.initializers,
      'text_head.weight': tensor(scaled, [vectors.length, encoder.classCount]),
      'text_head.bias': tensor(vectors.map(() => 0)),
    },
    outputs: [{ name: 'text_head.logits', dtype: 'float32', shape: [rows, vectors.length] }],
    metadata: { ...graph.metadata, [ZERO_SHOT_KEY]: JSON.stringify({ logitScale }) },
  };
  return new Classifier(new Model(extended), encoder.shape, classes, encoder.trainedOn);
}
