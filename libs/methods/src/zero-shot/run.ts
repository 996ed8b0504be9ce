import { implement, type JobContext, tableOutput } from '@shiftwork/kit';
import { InputError } from '@shiftwork/protocol';
import { modelOutput } from '../common/outputs';
import { filterDescriptions } from './description-filter';
import { loadImageEncoder, withTextHead } from './image-encoder';
import { type ZeroShotKind, zeroShotKind } from './kind';
import { loadTexts } from './texts/load';
import { meanVector } from './vectors';

async function run(job: JobContext<ZeroShotKind>) {
  const { inputs, params } = job;
  const encoder = await loadImageEncoder(job, inputs.model, params.imageSize);
  const texts = await loadTexts(job, inputs, params.template);
  const classes = params.classes ? { names: params.classes, named: true } : texts?.listed;
  if (!texts || !classes) {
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

export const zeroShot = implement(zeroShotKind, { run });
