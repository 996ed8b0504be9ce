import { type Dataset, labelsOf, requireColumn } from '@shiftwork/datasets';
import { type AnyTensor, floatsOf, type Tensor } from '@shiftwork/engine';
import type { Context, GridRow } from '@shiftwork/job-runtime';
import * as ml from '@shiftwork/ml';
import { type Chosen, isPython, labelOf, type PythonChoice } from '@shiftwork/spec';
import { at, entry, range } from '@shiftwork/util';
import { type Attack, padded, withinBudget } from '../attacks/attack';
import { attacks } from '../attacks/attacks';
import { pythonAttack } from '../attacks/python';
import { type AttackedDefence, TargetModel } from '../attacks/target-model';
import type { Defence } from '../defences/defence';

const PICTURED_ROWS = 8;

type ChosenAttack = Chosen<typeof attacks> | PythonChoice;

/** One evaluation set, with all that is tried on it. Attacks and defences go by their labels. */
export interface Evaluation {
  name: string;
  /** At the size at which the budget applies. */
  dataset: Dataset;
  model: TargetModel;
  attacks: Map<string, Attack>;
  /** Without `adaptive`, a defence meets only the attacks on the bare model. */
  defences: Map<string, { defence: Defence; adaptive?: AttackedDefence }>;
}

/** By a test's path, such as `pgd` or `et3/adaptive/pgd`: whether each row was classified correctly. */
export type Correctness = Record<string, boolean[]>;

/** Checkpoints hold these. */
export interface BatchResult {
  verdicts: Correctness;
  /** The first rows, as the model saw them in each test. Only a data set's first batch has them. */
  pictures: GridRow[];
  /** Rows that are classified correctly, and at which the gradient is zero. */
  flatRows: number;
}

/** Of the accuracy that is left once one of an ensemble's attacks has run. */
export function stagePath(ensemble: string, stage: string): string {
  return `${ensemble}:${stage}`;
}

export function withoutStage(path: string): string {
  return at(path.split(':'), 0);
}

export function targetModelOf({ device }: Context, classifier: ml.Classifier): TargetModel {
  return TargetModel.of(device, (images) =>
    classifier.logits(ml.toShape(images, classifier.shape)),
  );
}

export function createAttacks(
  job: Context & { params: ml.Threat },
  chosen: ChosenAttack[],
  classifier: ml.Classifier,
): Evaluation['attacks'] {
  const { norm, eps } = job.params;
  const ball = new ml.Ball(norm, eps);
  const context = { ball, device: job.device, classCount: classifier.classCount };
  const create = (each: ChosenAttack): Attack => {
    const attack = isPython(each)
      ? pythonAttack(job, each, classifier, ball)
      : attacks.create(each, context);
    if (eps === 0) {
      // Within a distance of 0 there is only the image itself.
      return { ...attack, calls: 0, run: (_, { images }) => Promise.resolve(images) };
    }
    const checked = withinBudget((model, batch) => attack.run(model, batch), ball);
    const run: Attack['run'] = (model, batch) =>
      ml.explainingMethod(labelOf(each), () => checked(model, batch));
    return attacks.builtIn.includes(each.name) ? attack : { ...attack, run };
  };
  return new Map(chosen.map((each) => [labelOf(each), create(each)]));
}

/** Runs every test on some rows. */
export async function evaluateBatch(
  job: Context,
  { name, dataset, model, attacks, defences }: Evaluation,
  rows: number[],
): Promise<BatchResult> {
  const { device } = job;
  const images = await ml.readInputs(dataset, rows);
  const labels = labelsOf(dataset, rows);
  const all = range(rows.length);
  const streamsOf = (purpose: string, path: string, some = all) =>
    some.map((row) => job.random('tests', name).fork(purpose, path, at(rows, row)));
  const verdicts: Correctness = {};
  const pictures: GridRow[] = [];

  async function classify(path: string, points: AnyTensor): Promise<void> {
    const predicted = ml.toPredictions(await model.predict(points)).map((each) => each.predicted);
    verdicts[path] = predicted.map((label, row) => label === labels[row]);
    if (rows[0] === 0) {
      const { names } = requireColumn(dataset, 'class');
      const captions = predicted.slice(0, PICTURED_ROWS).map((label) => names[label] ?? 'NaN');
      const shown = ml.takeRows(await device.read(points), range(captions.length));
      pictures.push({ label: path, images: floatsOf(shown), captions });
    }
  }

  /** Runs and scores each attack in turn, and gives the points of each by its label. */
  async function attackAll(target: TargetModel, prefix: string, score: typeof classify) {
    const attacked = new Map<string, Tensor>();
    const found = all.map((row) => ml.rowOf(images, row));
    let correct = all;
    for (const [label, attack] of attacks) {
      const path = prefix + label;
      const wanted = attack.cascades ? correct : all;
      const own = [...found];
      if (wanted.length > 0) {
        const some = padded(wanted, all.length);
        const moved = await attack.run(target, {
          images: ml.takeRows(images, some),
          labels: some.map((row) => at(labels, row)),
          randoms: streamsOf('attack', path, some),
          afterStage: (stage, points) => score(stagePath(path, stage), points),
        });
        wanted.forEach((row, index) => (own[row] = ml.rowOf(moved, index)));
      }
      const points = ml.stackRows(own, dataset.shape);
      attacked.set(label, points);
      await score(path, points);
      correct.forEach((row) => (found[row] = at(own, row)));
      correct = correct.filter((row) => entry(verdicts, path)[row]);
    }
    return attacked;
  }

  await classify('clean', images);
  const attacked = await attackAll(model, '', classify);
  for (const [label, { defence, adaptive }] of defences) {
    // The score is taken with draws that no attack has seen, the same for all of an ensemble.
    const score = (path: string, points: AnyTensor) =>
      device.scope(async () =>
        classify(path, await defence.apply(points, streamsOf('score', withoutStage(path)))),
      );
    await score(`${label}/clean`, images);
    for (const [attack, points] of attacked) {
      await score(`${label}/transfer/${attack}`, points);
    }
    if (adaptive) {
      await attackAll(model.behind(adaptive), `${label}/adaptive/`, score);
    }
  }

  const classes = ml.indexTensor(labels);
  const run = { images, labels: classes, targets: classes, randoms: [] };
  const gradient = await device.read(
    (await model.differentiate(ml.crossEntropy, images, run)).gradient,
  );
  const isFlat = (row: number) => ml.rowOf(gradient, row).every((value) => value === 0);
  const flatRows = all.filter((row) => verdicts.clean?.[row] && isFlat(row)).length;
  return { verdicts, pictures, flatRows };
}
