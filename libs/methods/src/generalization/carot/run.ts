import type { Weights } from '@shiftwork/engine';
import { implement } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { train } from './carot';
import { embedImages, encodersOf, load, tuned } from './encoders';
import { carotKind, type Job } from './kind';
import { predictRows, score, validate, writeComparison } from './report';

const TEXT_ENCODER_FORMAT = '1';

async function run(job: Job) {
  const { params, device } = job;
  const { classifier, data, sets } = await job.once(load);
  ml.warnOfSeenRows(classifier.havingSeen(data), Object.values(sets), job.warn);
  const validator: ml.Validator = async (own) =>
    validate(job, await tuned(job, await device.read(own)));
  const fitted = await train(job, await encodersOf(job), sets.validation && validator);

  const scored = [await score(job, 'before', await tuned(job, {}))];
  async function publish(weights: Weights, label?: string): Promise<void> {
    const models = await tuned(job, weights);
    await job.output('model', ml.modelOutput(models.classifier.havingSeen(data)), label);
    if (models.clip) {
      const model = models.clip.textEncoder.withMetadata({ [ml.FORMAT_KEY]: TEXT_ENCODER_FORMAT });
      await job.output('encoder', ml.modelOutput(models.clip.encoder.havingSeen(data)), label);
      await job.output(
        'textEncoder',
        ml.modelOutput({ model, toOnnx: () => model.write() }),
        label,
      );
    }
    scored.push(await score(job, label ?? 'after', models));
  }
  const summary = await ml.writeFitted(fitted, publish);
  // WiSE-FT, from "Robust fine-tuning of zero-shot models". A share of 1 must not be rounded.
  for (const share of new Set(params.blends)) {
    const ends = { from: fitted.original, to: fitted.weights };
    const blended =
      share === 1
        ? ends.to
        : await device.compute(ends, ({ from, to }) => ml.blendWeights(from, to, share));
    await publish(blended, `blend-${share}`);
  }
  if (params.keepTeacher) {
    await publish(fitted.teacher, 'teacher');
  }
  await writeComparison(
    job,
    scored.flatMap(({ results }) => results),
  );
  return {
    ...summary,
    ...Object.fromEntries(scored.flatMap((own) => Object.entries(own.summary))),
  };
}

export const carot = implement(carotKind, {
  requires: ml.classifierThat(ml.hasWeights),
  tasks: [embedImages, predictRows],
  run,
});
