import * as ops from '@shiftwork/engine';
import type { Tensor, Value } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import { at, chunk, explaining, InputError, messageOf, range } from '@shiftwork/util';
import { listRows } from '../../batches/rows';
import { jit } from '../../functional/jit';
import { readInput } from '../../jobs/load';
import { carriedTexts, isWholeClip } from '../../models/exported';
import { readModel } from '../../models/read-model';
import { extended } from '../../models/surgery';
import { DEFAULT_TEMPLATE, type TextEncoderInput } from '../options';
import { towerOf } from '../towers';
import type { Vector } from '../vectors';
import { readJson } from './json-file';
import { createTokenizer, type Tokenizer } from './tokenizer';

const BATCH_SIZE = 16;
/** Lengths are rounded up to a multiple of this, since each is compiled anew. */
const LENGTH_STEP = 40;

type Role = 'ids' | 'mask' | 'segments';

function roleOf({ name }: ops.Port): Role {
  if (/mask/i.test(name)) {
    return 'mask';
  }
  return /type|segment/i.test(name) ? 'segments' : 'ids';
}

function requireTokenInputs({ graph: { inputs } }: ops.Model): void {
  const ids = inputs.filter((port) => roleOf(port) === 'ids');
  if (ids.length !== 1 || !at(ids, 0).dtype.startsWith('int')) {
    const found = inputs.map(({ name, dtype }) => `${name} (${dtype})`).join(', ');
    const cure = 'A text encoder takes integer token ids, and perhaps an attention mask';
    throw new InputError(`Its inputs are ${found}. ${cure}.`);
  }
}

export class TextEncoder {
  private readonly forward;
  private readonly fixedLength?: number;

  constructor(
    private readonly job: Context,
    readonly model: ops.Model,
    private readonly tokenizer: Tokenizer,
  ) {
    requireTokenInputs(model);
    const length = at(model.graph.inputs, 0).shape[1];
    this.fixedLength = typeof length === 'number' ? length : undefined;
    this.forward = jit(job.device, (inputs: Value[]) => requireRows(at(model.forward(inputs), 0)));
  }

  /** The prompts of its export take the place of the default template. */
  templatesFor(asked: readonly string[]): string[] {
    const isDefault = asked.length === 1 && asked[0] === DEFAULT_TEMPLATE;
    return (isDefault && carriedTexts(this.model)?.prompts) || [...asked];
  }

  /** Does some work with another model of the same tokens, such as this one after tuning. */
  async using<Result>(model: ops.Model, work: (other: TextEncoder) => Promise<Result>) {
    const other = new TextEncoder(this.job, model, this.tokenizer);
    try {
      return await work(other);
    } finally {
      other.forward.release();
    }
  }

  async embed(texts: readonly string[]): Promise<Vector[]> {
    const size = this.model.fixedBatch ?? BATCH_SIZE;
    const vectors: Vector[] = [];
    for (const batch of chunk(texts, size)) {
      const filled = range(size).map((index) => batch[index] ?? '');
      const embeddings = await this.run(this.tokenize(filled));
      vectors.push(...listRows(embeddings).slice(0, batch.length));
    }
    return vectors;
  }

  /** The model's inputs for a batch of texts. */
  tokenize(texts: readonly string[]): Tensor[] {
    const { inputs } = this.model.graph;
    const rows = texts.map((text) => this.idsOf(text));
    const length = this.lengthFor(rows);
    const valueAt: Record<Role, (id: number | undefined) => number> = {
      ids: (id) => id ?? this.tokenizer.padding,
      mask: (id) => Number(id !== undefined),
      segments: () => 0,
    };
    return inputs.map((port) => {
      const convert = valueAt[roleOf(port)];
      const values = rows.flatMap((ids) => range(length).map((index) => convert(ids[index])));
      return ops.tensor(values, [rows.length, length], port.dtype);
    });
  }

  private get context(): number {
    return this.fixedLength ?? this.tokenizer.context;
  }

  private idsOf(text: string): number[] {
    const ids = this.tokenizer.encode(text);
    if (ids.length <= this.context) {
      return ids;
    }
    this.job.warn(`Some texts are longer than ${this.context} tokens, and are cut short.`);
    // CLIP reads its embedding at the end token.
    return [...ids.slice(0, this.context - 1), at(ids, -1)];
  }

  /** Only a mask makes the amount of padding irrelevant. */
  private lengthFor(rows: number[][]): number {
    const isMasked = this.model.graph.inputs.some((port) => roleOf(port) === 'mask');
    if (this.fixedLength !== undefined || !isMasked) {
      return this.context;
    }
    const longest = Math.max(1, ...rows.map((ids) => ids.length));
    return Math.min(this.context, Math.ceil(longest / LENGTH_STEP) * LENGTH_STEP);
  }

  private run(inputs: Tensor[]): Promise<Tensor> {
    const { device } = this.job;
    return explaining('inputs.textEncoder', () =>
      device
        .scope(() => device.read(this.forward(inputs)))
        .catch((error: unknown) => {
          const isForeignToken = /out of (data )?bounds/.test(messageOf(error));
          const fault =
            'It does not know some of the tokens. Give the tokenizer that belongs to it.';
          throw isForeignToken ? new InputError(fault) : error;
        }),
    );
  }
}

function requireRows(embeddings: Value): Value {
  if (embeddings.rank !== 2) {
    const fault = `Its output has the shape ${ops.formatShape(embeddings.shape)}`;
    const other = 'or for a sentence encoder set "pooling: mean"';
    throw new InputError(
      `${fault}. Export it with one vector for each text, as "text_embeds", ${other}.`,
    );
  }
  return embeddings;
}

/** The mean over a text's own tokens, as sentence-transformers pools them. */
function withMeanPooling({ graph }: ops.Model): ops.Model {
  const tokens = graph.outputs.find(({ shape }) => shape.length === 3);
  const mask = graph.inputs.find((port) => roleOf(port) === 'mask');
  if (!tokens || !mask) {
    const need = 'To be pooled, it must take an attention mask and give a vector for each token';
    throw new InputError(`${need}. Remove "pooling".`);
  }
  const nodes = [
    ops.nodeOf('Cast', 'pooling.mask', [mask.name], { to: ops.DATA_TYPE_CODES.float32 }),
    ops.nodeOf('LpNormalization', 'pooling.shares', ['pooling.mask'], { axis: 1, p: 1 }),
    ops.nodeOf('Reshape', 'pooling.rows', ['pooling.shares', 'pooling.shape']),
    ops.nodeOf('MatMul', 'pooling.mean', ['pooling.rows', tokens.name]),
    ops.nodeOf('Flatten', 'pooling.embeddings', ['pooling.mean']),
  ];
  const initializers = { 'pooling.shape': ops.tensor([0, 1, -1], [3], 'int64') };
  const output = { ...tokens, name: 'pooling.embeddings', shape: tokens.shape.toSpliced(1, 1) };
  return extended(graph, [{ nodes, initializers }], [output]);
}

/** Without a tokenizer, the encoder must carry its own. */
export async function loadTextEncoder(job: Context, encoder: TextEncoderInput, tokenizer?: string) {
  const given = tokenizer === undefined ? undefined : await loadTokenizer(job, tokenizer);
  return readInput(job.files, encoder.from, 'inputs.textEncoder', async (file) => {
    const model = await readModel(file);
    return encoderOf(job, encoder.pooling ? withMeanPooling(model) : model, given);
  });
}

/** The text half of `inputs.model`, if the Python package exported a whole CLIP. */
export function loadOwnTextEncoder(job: Context, source: string) {
  return readInput(job.files, source, 'inputs.model', async (file) => {
    const model = await readModel(file);
    return isWholeClip(model) ? encoderOf(job, model) : undefined;
  });
}

function loadTokenizer({ files }: Context, source: string): Promise<Tokenizer> {
  return readInput(files, source, 'inputs.tokenizer', async (file) =>
    createTokenizer(await readJson(file)),
  );
}

async function encoderOf(job: Context, model: ops.Model, given?: Tokenizer) {
  const carried = carriedTexts(model);
  if (!given && !carried) {
    throw new InputError('inputs.tokenizer: is required, since the encoder carries none.');
  }
  const tokenizer = given ?? (await createTokenizer(carried?.tokenizer));
  return new TextEncoder(job, towerOf(model, 'text_embeds'), tokenizer);
}
