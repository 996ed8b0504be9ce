import { imageSizeOf, labelsOf } from '@shiftwork/datasets';
import * as ops from '@shiftwork/engine';
import { add, div, mul, sub, type Tensor, type Value } from '@shiftwork/engine';
import * as ml from '@shiftwork/ml';
import { at, chunk, entry, mapValues } from '@shiftwork/util';
import { type Encoders, rowsAtOnce, underPrefix } from './encoders';
import {
  type CarotParams,
  type Job,
  type Penalties,
  SHORTEST_USEFUL_PERIOD,
  type TeacherOptions,
} from './kind';

// L = L_CL + lambda L_SD. The student theta learns from the labels, and from the soft targets of a
// teacher psi, which is a slow moving average of the student.

type Terms = { loss: Value } & Record<string, Value>;

/** A norm has no gradient at exactly zero. */
const UNDER_ROOT = 1e-12;

/** Every image against every text. Each row holds a scaled image embedding, and then its text's. */
function similaritiesOf(encoded: Value): Value {
  const width = encoded.dimension(1) / 2;
  return ops.matMul(
    ops.slice(encoded, 1, 0, width),
    ops.transpose(ops.slice(encoded, 1, width, 2 * width)),
  );
}

/**
 * L_CL, Equation 1, halved as in the authors' code: each image picks its text, and each text its
 * image. Given labels, the pairs of one class share the target.
 */
export function contrastiveLoss(similarities: Value, smoothing: number, labels?: Value): Value {
  const pairs = labels
    ? ml.indicator(ops.equal(ml.asColumn(labels), labels))
    : ml.identity(similarities.dimension(0));
  const targets = ml.smoothed(div(pairs, ops.sum(pairs, ml.WITHIN_ROWS)), smoothing);
  const lossOf = (logits: Value) => ops.mean(ml.softCrossEntropy(logits, targets));
  return div(add(lossOf(similarities), lossOf(ops.transpose(similarities))), 2);
}

/** L_SD, Equation 2, which that code does not halve. */
export function distillationLoss(teacher: Value, student: Value, along: TeacherOptions['distil']) {
  const rows = ml.klDivergence(teacher, student);
  const columns = ml.klDivergence(ops.transpose(teacher), ops.transpose(student));
  return { rows, columns, both: add(rows, columns) }[along];
}

/** The later version's. Each projection is [its encoder's width, the embeddings' width]. */
export function projectionPenalty(
  { image, text }: Record<'image' | 'text', Value>,
  weights: Penalties,
) {
  const frobeniusNorm = (matrix: Value) => ops.sqrt(add(ops.dot(matrix, matrix), UNDER_ROOT));
  const gram = ops.matMul(ops.transpose(image), image);
  const skew = frobeniusNorm(sub(gram, ml.identity(gram.dimension(0))));
  const overlap = frobeniusNorm(ops.matMul(image, ops.transpose(text)));
  return add(mul(weights.orthogonality, skew), mul(weights.overlap, overlap));
}

/** Some rows, with the text encoder's inputs where there is one. */
type Rows = ml.Batch & { texts: Tensor[] };

/** The teacher is absent where its targets do not count. */
type Encoded = { student: Value; teacher?: Value; labels: Value };

/** In parts, so that a batch can be encoded chunk by chunk. */
function carotLoss(
  encoders: Encoders,
  { method, labelSmoothing, targets, attack, recompute }: CarotParams,
) {
  const { clip } = encoders;
  const { lambda, distil } = 'lambda' in method ? method : ({ lambda: 0, distil: 'both' } as const);

  /** For a classifier, the cross-entropy stands in for L_CL, as in the paper's Table 5. */
  function labelLoss(encoded: Value, labels: Value): Value {
    if (clip) {
      const shared = targets === 'classes' ? labels : undefined;
      return contrastiveLoss(similaritiesOf(encoded), labelSmoothing, shared);
    }
    const wanted = ml.smoothed(ml.oneHot(labels, encoded.dimension(1)), labelSmoothing);
    return ops.mean(ml.softCrossEntropy(encoded, wanted));
  }

  function encode(rows: ops.Traced<Rows>, theta: ops.WeightValues, psi: ops.WeightValues): Encoded {
    const { labels, texts } = rows;
    const lossAt = (inputs: Value) => labelLoss(encoders.encode({ inputs, texts }, theta), labels);
    const inputs = attack
      ? ml.unrolledPgd(lossAt, rows.inputs, {
          ...attack,
          recompute,
          ball: new ml.Ball('linf', attack.eps),
        })
      : rows.inputs;
    const by = (weights: ops.WeightValues) => encoders.encode({ inputs, texts }, weights);
    return { student: by(theta), ...(lambda > 0 && { teacher: by(psi) }), labels };
  }

  function ofBatch({ student, teacher, labels }: Encoded): Terms {
    const classification = labelLoss(student, labels);
    if (!teacher) {
      return { loss: classification };
    }
    const distillation = clip
      ? distillationLoss(similaritiesOf(teacher), similaritiesOf(student), distil)
      : ml.klDivergence(teacher, student);
    return { loss: add(classification, mul(lambda, distillation)), classification, distillation };
  }

  function penalized(terms: Terms, theta: ops.WeightValues): Terms {
    const penalty =
      'overlap' in method && clip && projectionPenalty(clip.projections(theta), method);
    return penalty ? { ...terms, loss: add(terms.loss, penalty), penalty } : terms;
  }

  return { encode, ofBatch, penalized };
}

/** The published run has 25,000 steps, and both its warm-up and its teacher's period are 500. */
export function fiftiethOf(steps: number): number {
  return Math.max(1, Math.round(steps / 50));
}

export function teacherSchedule(options: TeacherOptions, steps: number) {
  const period = options.teacherEvery ?? Math.max(options.shortestPeriod, fiftiethOf(steps));
  const [first, last] = options.teacherMomentum;
  const rising = options.ramp * steps;
  /** The momentum alpha after a step, counted from 0. At 1, the teacher stays as it is. */
  function alphaAfter(step: number): number {
    const alpha = step < rising ? first + ((last - first) * step) / rising : last;
    return step % period === 0 ? alpha : 1;
  }
  return { period, alphaAfter };
}

interface StepInputs {
  rows: Rows;
  alpha: Tensor;
  /** Where the rows are a chunk of a batch: the gradient of its loss at their encoding. */
  upstream?: Tensor;
}

/** psi <- alpha psi + (1 - alpha) theta */
const TEACHER: ml.AuxiliaryState<StepInputs, ops.Weights> = {
  start: (theta) => theta,
  afterStep: (psi, { weights, batch }) => ml.blendWeights(psi, weights, sub(1, batch.alpha)),
};

interface ChunkedBatch {
  chunks: Rows[];
  alpha: Tensor;
}

/**
 * A contrastive softmax spans the batch, so the chunks' own losses would be another loss. This
 * encodes every chunk first, and then sends the whole loss's gradient back through one at a time.
 */
function inChunks(
  { device }: Job,
  trainer: ml.Stepper<StepInputs>,
  loss: ReturnType<typeof carotLoss>,
): ml.Stepper<ChunkedBatch> {
  const encode = ml.jit(device, loss.encode);
  const differentiate = ml.jit(device, (chunks: Encoded[]) => {
    const students = chunks.map(({ student }) => student);
    const teachers = chunks.flatMap(({ teacher }) => teacher ?? []);
    const labels = ops.concat(chunks.map((each) => each.labels));
    const teacher = teachers.length > 0 ? ops.concat(teachers) : undefined;
    const terms = loss.ofBatch({ student: ops.concat(students), teacher, labels });
    // The trainer takes the mean of the chunks' gradients, not their sum.
    return { terms, upstreams: ops.gradient(mul(terms.loss, chunks.length), students) };
  });

  /** `finish` takes the last chunk. */
  async function pass(
    state: ops.Held<ml.TrainingState>,
    { chunks, alpha }: ops.Anywhere<ChunkedBatch>,
    share: number,
    finish: (inputs: ops.Anywhere<StepInputs>, share: number) => Promise<Record<string, number>>,
  ) {
    if (chunks.length === 1) {
      return finish({ rows: at(chunks, 0), alpha }, share);
    }
    const { weights, auxiliary = {} } = state.current;
    const encoded = chunks.map((rows) => encode(rows, weights, auxiliary));
    const { terms, upstreams } = differentiate(encoded);
    const parts = chunks.map((rows, index) => ({ rows, alpha, upstream: at(upstreams, index) }));
    for (const part of parts.slice(0, -1)) {
      await trainer.accumulate(state, part, share / parts.length);
    }
    const { penalty } = await finish(at(parts, -1), share / parts.length);
    const watched = mapValues(await device.read(terms), ops.numberOf);
    return penalty === undefined
      ? watched
      : { ...watched, loss: entry(watched, 'loss') + penalty, penalty };
  }

  return {
    start: () => trainer.start(),
    accumulate: (state, batch, share) =>
      pass(state, batch, share, (last, own) => trainer.accumulate(state, last, own)),
    step: (state, batch, rateFactor, share = 1) =>
      pass(state, batch, share, (last, own) => trainer.step(state, last, rateFactor, own)),
  };
}

/** Version 0.1.0 saved the teacher's tensors among the student's. */
function withTeacherApart(saved?: ml.FitCheckpoint): ml.FitCheckpoint | undefined {
  const auxiliary = underPrefix('shiftwork.teacher.', saved?.training.weights ?? {});
  if (!saved || Object.keys(auxiliary).length === 0) {
    return saved;
  }
  const weights = mapValues(auxiliary, (_, name) => entry(saved.training.weights, name));
  return { ...saved, training: { ...saved.training, weights, auxiliary } };
}

/** Gives what `fit` does, with the trained tensors as they were and as any teacher has them. */
export async function train(job: Job, encoders: Encoders, validate?: ml.Validator) {
  const { params, device } = job;
  const { method, accumulate } = params;
  const { data, clip } = encoders;
  if (params.attack) {
    // It refuses rows that are not images.
    imageSizeOf(data);
  }
  const steps = ml.countSteps(params, data);
  const teacher = 'lambda' in method ? { ...method, ...teacherSchedule(method, steps) } : undefined;
  if (teacher?.lambda && teacher.period < SHORTEST_USEFUL_PERIOD) {
    const fault = `With a period of ${teacher.period}, the teacher stays too near the student`;
    job.warn(`${fault} to teach it much. Raise params.method.teacherEvery.`);
  }

  const loss = carotLoss(encoders, params);
  const objective: ml.Objective<StepInputs, ops.Weights> = ({ rows, upstream }, pass) => {
    const encoded = loss.encode(rows, pass.weights, pass.auxiliary);
    const own = upstream ? { loss: ops.dot(encoded.student, upstream) } : loss.ofBatch(encoded);
    const watched = loss.penalized(own, pass.weights);
    return { loss: watched.loss, watched };
  };
  const free = await ml.trainedParameters(encoders, params.freeze);
  const parameters = free.filter((parameter) => !ops.isStatistic(parameter));
  const original = Object.fromEntries(
    parameters.map(({ name }) => [name, entry(encoders.original, name)]),
  );
  const passesPerStep = accumulate * Math.ceil(params.batchSize / rowsAtOnce(params));
  const trainer = await ml.trainerFor(
    device,
    { ...params, freeze: [], accumulate: passesPerStep },
    {
      model: { parameters, weights: () => original },
      networks: encoders.networks,
      objective,
      auxiliary: teacher && TEACHER,
    },
  );

  const batches = ml.datasetBatches<ChunkedBatch>(job, params, data, async (batch) => {
    const random = job.random('templates', batch.number);
    const chunks: ops.Anywhere<Rows>[] = [];
    for (const rows of chunk(batch.rows, rowsAtOnce(params))) {
      const texts = clip?.drawTexts(labelsOf(data, rows), random) ?? [];
      chunks.push({ ...(await batch.loader.batch(batch.data, rows)), texts });
    }
    return {
      chunks,
      alpha: ops.scalar(teacher?.alphaAfter(Math.floor(batch.number / accumulate)) ?? 1),
    };
  });
  const restore = async <State>() =>
    withTeacherApart(await job.restore<ml.FitCheckpoint>()) as State;
  const schedule = params.schedule ?? { name: 'cosine', warmupSteps: fiftiethOf(steps) };
  const fitted = await ml.fit(
    { ...job, restore },
    { ...params, schedule },
    { trainer: inChunks(job, trainer, loss), batches, validate },
  );
  return { ...fitted, original, teacher: fitted.auxiliary as ops.Weights };
}
