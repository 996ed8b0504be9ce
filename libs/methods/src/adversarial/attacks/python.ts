import * as ops from '@shiftwork/engine';
import type { Tensor } from '@shiftwork/engine';
import type { Context } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { PythonMethod, requireResult } from '@shiftwork/ml/python';
import type { Random } from '@shiftwork/random';
import type { PythonChoice } from '@shiftwork/spec';
import { at, InputError, range } from '@shiftwork/util';
import { type Attack, type AttackBatch, padded } from './attack';
import type { AttackLoss } from './losses';
import type { TargetModel } from './target-model';

/** A class in the job's code, which is called with images and labels, and gives other images. */
export function pythonAttack(
  job: Context,
  chosen: PythonChoice,
  classifier: ml.Classifier,
  ball: ml.Ball,
): Attack {
  const method = new PythonMethod(job, classifier, chosen);
  const offered = { eps: ball.radius, norm: ball.norm };

  async function run(model: TargetModel, batch: AttackBatch): Promise<Tensor> {
    const { images, labels, randoms } = batch;
    const shape = images.shape.slice(1);
    const isRemote = model.isDefended || shape.join() !== classifier.shape.join();
    // Batches go to any worker in any order, so each meets a new instance.
    await method.construct({ offered, isRemote, hasState: false });
    const random = at(randoms, 0).fork('python');
    const passes = remotePasses(job.device, model, images.shape, random);
    const result = await method.call([images, ml.indexTensor(labels)], random, passes);
    const points = requireResult(result, images.shape, 'images');

    // As with the built-in attacks, an image that is misclassified as it is counts as broken.
    const clean = ml.toPredictions(await model.predict(images, randoms));
    const rows = clean.map(({ predicted }, row) =>
      ml.rowOf(predicted === labels[row] ? points : images, row),
    );
    return ml.stackRows(rows, shape);
  }

  return { access: 'unknown', calls: 0, run };
}

/** Its gradient is that of whatever PyTorch computed from the logits. */
const alongUpstream: AttackLoss = (logits, _, upstream) =>
  ops.sum(ops.mul(logits, upstream), { axes: [1] });

/** Passes of one number meet the same draws of a random defence. */
interface Pass {
  number: number;
  images: Tensor;
}

/** The two directions of a model that stays in the engine. */
function remotePasses(device: ops.Device, model: TargetModel, shape: ops.Shape, random: Random) {
  function prepare({ number, images }: Pass) {
    const [count = 0, ...rowShape] = images.shape;
    if (count === 0 || rowShape.join() !== shape.slice(1).join()) {
      const [found, usual] = [images.shape, shape].map(ops.formatShape);
      throw new InputError(`It gave the model images of the shape ${found}, unlike ${usual}.`);
    }
    const own = range(count);
    const rows = padded(own, Math.max(count, at(shape, 0)));
    const randoms = rows.map((row) => random.fork('pass', number, row));
    return { own, rows, randoms, points: ml.takeRows(images, rows) };
  }

  return {
    async logits(pass: Pass) {
      const { own, points, randoms } = prepare(pass);
      return ml.takeRows(await model.predict(points, randoms), own);
    },
    gradient: (pass: Pass & { upstream: Tensor }) =>
      device.scope(async () => {
        const { own, rows, points, randoms } = prepare(pass);
        const labels = ml.indexTensor(rows.map(() => 0));
        const run = { images: points, labels, targets: ml.takeRows(pass.upstream, rows), randoms };
        const { gradient } = await model.differentiate(alongUpstream, points, run);
        return ml.takeRows(await device.read(gradient), own);
      }),
  };
}
