import type { Weights } from '@shiftwork/engine';
import { implement, type JobContext } from '@shiftwork/kit';
import { FORMAT_KEY } from '@shiftwork/learning';
import { modelOutput } from '../../common/outputs';
import { warnOfSeenRows } from '../../common/seen-rows';
import type { Tuned } from './form';
import { embedRows } from './frozen-trunks';
import { type CarotKind, carotKind } from './kind';
import { load, type Subject, tune } from './load';
import { examine, report } from './report';
import { predictRows } from './scoring';
import { train } from './train';
import { blendWeights } from './weights';

type Job = JobContext<CarotKind>;

const TEXT_ENCODER_FORMAT = '1';

async function write(job: Job, { data }: Subject, { classifier, clip }: Tuned, label?: string) {
  await job.output('model', modelOutput(classifier.havingSeen(data)), label);
  if (clip) {
    const model = clip.textEncoder.withMetadata({ [FORMAT_KEY]: TEXT_ENCODER_FORMAT });
    await job.output('encoder', modelOutput(clip.encoder.havingSeen(data)), label);
    await job.output('textEncoder', modelOutput({ model, toOnnx: () => model.write() }), label);
  }
}

async function run(job: Job) {
  const { params, device } = job;
  const subject = await job.once(load);
  const { classifier, data, exams } = subject;
  warnOfSeenRows(classifier.havingSeen(data), Object.values(exams), job.warn);
  const { original, student, teacher, summary } = await train(job, subject);

  const stages = [await examine(job, 'before', await tune(subject, {}))];
  async function publish(stage: string, weights: Weights, label?: string) {
    const tuned = await tune(subject, weights);
    await write(job, subject, tuned, label);
    stages.push(await examine(job, stage, tuned));
  }
  await publish('after', student);
  for (const share of new Set(params.blends)) {
    const label = `blend-${share}`;
    await publish(label, await blendWeights(device, original, student, share), label);
  }
  if (params.keepTeacher) {
    await publish('teacher', teacher, 'teacher');
  }
  return { ...summary, ...(await report(job, stages)) };
}

export const carot = implement(carotKind, { tasks: [embedRows, predictRows], run });
