import type { Classes, Dataset } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { mul, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import {
  classesFor,
  fillTemplates,
  type ImageEncoder,
  loadImageEncoder,
  loadTexts,
  projectionOf,
  type TextEncoder,
  withTextHead,
  writtenTexts,
} from '@shiftwork/ml/clip';
import type { Random } from '@shiftwork/random';
import { at, entry, mapValues, prefixKeys } from '@shiftwork/util';
import type { CarotParams, Env, Job } from './kind';

// The trainer holds one map of tensors, so those of a CLIP's two encoders get a prefix each.
const [IMAGE, TEXT] = ['image.', 'text.'];
/** The logarithm of the logit scale, as CLIP stores it. */
const LOG_SCALE = 'logit_scale';

/** The tensors that have a prefix, without it. */
export function underPrefix<Leaf>(prefix: string, weights: Record<string, Leaf>) {
  const own = Object.entries(weights).filter(([name]) => name.startsWith(prefix));
  return Object.fromEntries(own.map(([name, leaf]) => [name.slice(prefix.length), leaf] as const));
}

interface Clip {
  imageEncoder: ImageEncoder;
  textEncoder: TextEncoder;
  classes: Classes;
}

export interface Loaded {
  /** As it is before tuning. For CLIP, that is the zero-shot classifier. */
  classifier: ml.Classifier;
  clip?: Clip;
  data: Dataset;
  /** The evaluation sets, by `validation`, `test` or `test/NAME`. */
  sets: Record<string, Dataset>;
}

export async function load(job: Env): Promise<Loaded> {
  const { inputs, params } = job;
  const { data, ...validation } = await ml.loadDatasets(job, {
    data: inputs.data,
    ...(inputs.validation && { validation: inputs.validation }),
  });
  const tests = await ml.loadNamedDatasets(job, inputs.test, 'test');
  const sets = { ...validation, ...(tests[''] ? { test: tests[''] } : prefixKeys('test', tests)) };
  const all = [data, ...Object.values(sets)];
  ml.requireLabels({ data, ...sets });

  const texts = await loadTexts(job, inputs, params.template);
  const clip = texts?.encoder && {
    imageEncoder: await loadImageEncoder(job, inputs.model, params.imageSize),
    textEncoder: texts.encoder,
    classes: classesFor(all, texts.listed),
  };
  const classifier = clip
    ? (await tunedClip(clip, {}, params)).classifier
    : await ml.withRestoredNorms(
        job,
        await ml.loadClassifier(job, inputs, { data, ...sets }),
        data,
      );
  const fit = (set: Dataset) => ml.fitData(set, classifier, job.warn);
  return { classifier, clip, data: fit(data), sets: mapValues(sets, fit) };
}

/** The models that some weights make. Tensors that are not given stay as they are. */
export interface Tuned {
  classifier: ml.Classifier;
  clip?: { encoder: ml.Classifier; textEncoder: ops.Model; logitScale: number };
}

export async function tuned(job: Job, weights: ops.Weights): Promise<Tuned> {
  const { classifier, clip } = await job.once(load);
  return clip
    ? tunedClip(clip, weights, job.params)
    : { classifier: classifier.withWeights(weights) };
}

/** The class vectors come from the tuned text encoder. */
async function tunedClip(clip: Clip, weights: ops.Weights, params: CarotParams): Promise<Tuned> {
  const encoder = clip.imageEncoder.withWeights(underPrefix(IMAGE, weights));
  const textEncoder = clip.textEncoder.model.withWeights(underPrefix(TEXT, weights));
  const vectors = await clip.textEncoder.using(textEncoder, (own) =>
    writtenTexts(own).prompts(clip.classes, params.template),
  );
  const logScale = weights[LOG_SCALE];
  const logitScale = logScale ? Math.exp(ops.numberOf(logScale)) : params.logitScale;
  const classifier = withTextHead(encoder, { classes: clip.classes, vectors, logitScale });
  return { classifier, clip: { encoder, textEncoder, logitScale } };
}

/** The most rows that pass through the model at once. */
export function rowsAtOnce({ batchSize, chunkSize = batchSize }: CarotParams): number {
  return Math.min(batchSize, chunkSize);
}

/** What is trained, and on what. Batch norm always keeps its stored statistics. */
export interface Encoders {
  parameters: readonly ops.Parameter[];
  networks: ml.Network[];
  original: ops.Weights;
  data: Dataset;
  /** One vector for each row, which no other row affects: logits, or CLIP's two embeddings. */
  encode(batch: { inputs: Value; texts: Value[] }, weights: ops.WeightValues): Value;
  clip?: {
    /** The text encoder's inputs: each label's name, in a random template. */
    drawTexts(labels: number[], random: Random): Tensor[];
    projections(weights: ops.WeightValues): { image: Value; text: Value };
  };
}

export async function encodersOf(job: Job): Promise<Encoders> {
  const { classifier, clip, data } = await job.once(load);
  if (!clip) {
    return {
      parameters: classifier.model.parameters,
      networks: [{ model: classifier.model }],
      original: classifier.model.weights(),
      data,
      encode: ({ inputs }, weights) => classifier.logits(inputs, { weights }),
    };
  }
  const { imageEncoder, textEncoder } = clip;
  const params = { ...job.params, template: textEncoder.templatesFor(job.params.template) };
  const prompts = fillTemplates(clip.classes, params.template);
  if (params.trained === 'all') {
    const readTexts = (chosen: number[]) =>
      textEncoder.tokenize(chosen.map((own) => at(prompts, own)));
    return clipEncoders(
      { image: imageEncoder.model, text: textEncoder.model, data, readTexts },
      params,
    );
  }
  // Only the projections are trained, on what the rest of each encoder gave once.
  const { image, text } = projectionsOf({ image: imageEncoder.model, text: textEncoder.model });
  const vectors = await textEncoder.using(text.trunk, (own) => own.embed(prompts));
  const ofPrompts = ml.stackRows(vectors);
  const work = { task: embedImages, shared: null, batchSize: rowsAtOnce(params) };
  const features = await ml.mapDatasets(ml.withoutCheckpoints(job), { data }, work);
  const towers = {
    image: image.head,
    text: text.head,
    data: ml.withValues(data, ml.joinRows(entry(features, 'data'))),
    readTexts: (chosen: number[]) => [ml.takeRows(ofPrompts, chosen)],
  };
  return clipEncoders(towers, params);
}

export const embedImages = ml.defineBatchTask({
  name: 'embed-images',
  async setup(job: Env) {
    const { classifier, clip, data } = await job.once(load);
    const { trunk } = projectionOf((clip?.imageEncoder ?? classifier).model, 'inputs.model');
    return { data, forward: ml.jit(job.device, (images: Value) => at(trunk.forward([images]), 0)) };
  },
  run: async ({ data, forward }, { rows }, _: null, { device }) =>
    device.read(forward(await ml.Loader.streaming(device).inputs(data, rows))),
});

/** The two halves of a CLIP, with what each is fed. */
interface Towers {
  image: ops.Model;
  text: ops.Model;
  data: Dataset;
  /** For some prompts, numbered as `fillTemplates` orders them. */
  readTexts(prompts: number[]): Tensor[];
}

function projectionsOf({ image, text }: Pick<Towers, 'image' | 'text'>) {
  return {
    image: projectionOf(image, 'inputs.model'),
    text: projectionOf(text, 'inputs.textEncoder'),
  };
}

export function clipEncoders(towers: Towers, { template, logitScale }: CarotParams): Encoders {
  const halves = [
    [IMAGE, towers.image],
    [TEXT, towers.text],
  ] as const;
  const parameters = halves.flatMap(([prefix, tower]) =>
    tower.parameters.map((parameter) => ({ ...parameter, name: prefix + parameter.name })),
  );
  const tensors = halves.flatMap(([prefix, tower]) =>
    Object.entries(tower.weights()).map(([name, own]) => [prefix + name, own] as const),
  );
  const logScale = Math.log(logitScale);
  return {
    parameters: [
      ...parameters,
      { name: LOG_SCALE, role: 'scale', layer: LOG_SCALE, shape: [], size: 1 },
    ],
    networks: halves.map(([prefix, model]) => ({ model, prefix })),
    original: { ...Object.fromEntries(tensors), [LOG_SCALE]: ops.scalar(logScale) },
    data: towers.data,
    encode({ inputs, texts }, weights) {
      const embed = (tower: ops.Model, prefix: string, given: Value[]) =>
        ml.normalize(at(tower.forward(given, { weights: underPrefix(prefix, weights) }), 0));
      const scale = ops.exp(weights[LOG_SCALE] ?? ops.toValue(logScale));
      const ofImages = mul(scale, embed(towers.image, IMAGE, [inputs]));
      return ops.concat([ofImages, embed(towers.text, TEXT, texts)], 1);
    },
    clip: {
      drawTexts: (labels, random) =>
        towers.readTexts(
          labels.map((label) => label * template.length + random.integer(template.length)),
        ),
      projections(weights) {
        const { image, text } = projectionsOf(towers);
        return {
          image: image.matrix(underPrefix(IMAGE, weights)),
          text: text.matrix(underPrefix(TEXT, weights)),
        };
      },
    },
  };
}
