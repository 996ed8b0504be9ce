import { implement, type JobContext, tableOutput } from '@shiftwork/job-runtime';
import { classifierThat, modelInput, modelOutput } from '@shiftwork/ml';
import {
  checkTextInputs,
  filterDescriptions,
  imageSize,
  loadImageEncoder,
  loadTexts,
  logitScale,
  meanVector,
  requireTexts,
  template,
  textInputs,
  withTextHead,
} from '@shiftwork/ml/clip';
import { count, defineKind, looseText } from '@shiftwork/spec';
import { InputError } from '@shiftwork/util';
import { z } from 'zod';

const kind = defineKind({
  name: 'zero-shot',
  description: 'Make a classifier from an image encoder and texts about the classes.',
  paper: {
    title: 'Learning Transferable Visual Models From Natural Language Supervision',
    url: 'https://arxiv.org/abs/2103.00020',
    code: 'https://github.com/openai/CLIP',
  },
  execution: 'compute',
  inputs: z.strictObject({ model: modelInput.describe('The image encoder.'), ...textInputs }),
  params: z.strictObject({
    classes: z
      .array(looseText(z.string().min(1)))
      .min(2)
      .refine((names) => new Set(names).size === names.length, 'lists a class twice')
      .optional()
      .describe("The classes' names, in the order of their labels. By default inputs.text's."),
    template,
    keep: count
      .optional()
      .describe('Predict from this many descriptions of each class, in place of the template.'),
    logitScale,
    imageSize,
  }),
  outputs: {
    model: { type: 'model', description: 'The encoder with its text head.' },
    descriptions: { type: 'table', description: 'With keep: those kept, and those dropped.' },
  },
  check: ({ inputs }) => checkTextInputs(inputs),
});

type Job = JobContext<typeof kind>;

async function run(job: Job) {
  const { inputs, params } = job;
  const encoder = await loadImageEncoder(job, inputs.model, params.imageSize);
  const texts = requireTexts(await loadTexts(job, inputs, params.template));
  const classes = params.classes ? { names: params.classes, named: true } : texts.listed;
  if (!classes) {
    throw new InputError('No classes are named. List them under params.classes.');
  }
  const vectors = await texts.prompts(classes, params.template);
  const head = { classes, vectors, logitScale: params.logitScale };
  if (params.keep !== undefined) {
    const { kept, table } = await filterDescriptions(texts, head, params.keep, job.warn);
    // The mean of the descriptions' logits is the logit of their mean vector.
    head.vectors = kept.map(meanVector);
    await job.output('descriptions', tableOutput(table));
  }
  await job.output('model', modelOutput(withTextHead(encoder, head)));
  return { classes: classes.names.length, width: encoder.classCount };
}

export const zeroShot = implement(kind, { requires: classifierThat(), run });
