import { dataInput, streamSchema } from '@shiftwork/data';
import { modelInput } from '@shiftwork/learning';
import {
  choiceList,
  defineKind,
  type FieldError,
  labelOf,
  numeric,
  oneOrNamed,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { batchSize } from '../../common/options';
import { adapters } from '../adapters';
import { NEEDING_REFERENCE } from '../parts/reference';
import { chainOf } from '../parts/wrapping';

const inputs = z.strictObject({
  model: modelInput.describe('The classifier.'),
  data: oneOrNamed(dataInput).describe('A data set, or a map of domains. Labels only give scores.'),
  reference: dataInput.optional().describe('Rows like the training data, for eata and bbse.'),
  outliers: dataInput.optional().describe('Rows of no known class, to mix into the stream.'),
});

const params = z.strictObject({
  methods: choiceList(adapters.schema)
    .prefault(['source', 'bn-adapt', 'tent', 'come', 'ods', 'asr', 'program', 'unitta'])
    .describe('Methods to compare. The unadapted model, "source", is always among them.'),
  stream: streamSchema
    .prefault({})
    .describe('How the data becomes the stream that all of them see.'),
  batchSize: batchSize(64),
  episodic: z.boolean().default(false).describe('Start every method afresh at each visit.'),
  outlierShare: numeric(z.number().gt(0).lt(1))
    .default(0.5)
    .describe('The share of the rows that come from inputs.outliers, if that is given.'),
});

export const adaptKind = defineKind({
  name: 'adapt',
  description: 'Compare methods of test-time adaptation on one stream of shifted data.',
  execution: 'compute',
  inputs,
  params,
  outputs: {
    comparison: { type: 'table', description: "Each method's scores over the whole stream." },
    domains: { type: 'table', description: "Each method's scores on each domain." },
    visits: { type: 'table', description: "Each method's accuracy at each visit." },
    timeline: { type: 'chart', description: 'Accuracy over time, with resets marked.' },
    stream: { type: 'table', description: 'How often each domain and class comes, in what runs.' },
    resets: { type: 'table', description: 'When each method reset, and how much.' },
    predictions: { type: 'table', description: "Each row's predicted class and confidence." },
    confusion: { type: 'table', description: 'How often each class is taken for each other.' },
    mix: { type: 'chart', description: 'The mix of classes that ods estimates, over time.' },
    model: { type: 'model', description: 'The model as the stream has left it.' },
  },
  check: (spec) => spec.params.methods.flatMap((method, index) => checkMethod(method, index, spec)),
});

export type AdaptKind = typeof adaptKind;

function checkMethod(
  method: z.output<typeof adapters.schema>,
  index: number,
  spec: { inputs: z.output<typeof inputs>; params: z.output<typeof params> },
): FieldError[] {
  if (labelOf(method) === 'source' && method.name !== 'source') {
    const message = '"source" names the unadapted model. Choose another label.';
    return [{ path: `params.methods.${index}.as`, message }];
  }
  if (spec.params.batchSize === 1 && chainOf(method).some(({ name }) => name === 'asr')) {
    const message =
      'must be 2 or more for "asr", which judges whole batches. Raise it, or use rdumb.';
    return [{ path: 'params.batchSize', message }];
  }
  const needy = chainOf(method).find(({ name }) => NEEDING_REFERENCE.includes(name));
  if (needy && !spec.inputs.reference) {
    const message = `is required by "${needy.name}". Give rows like those that the model was made for.`;
    return [{ path: 'inputs.reference', message }];
  }
  return [];
}
