import type { Dataset } from '@shiftwork/data';
import type { Environment, Surroundings } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { type Chosen, explaining, labelOf, sumOf } from '@shiftwork/protocol';
import { loadClassifier, loadNamedDatasets } from '../../common/load';
import { warnOfSeenRows } from '../../common/seen-rows';
import { type attacks, createAttacks } from '../attacks/attacks';
import { Target } from '../attacks/victim';
import { shieldOf } from '../defences/defence';
import { defences } from '../defences/defences';
import { Ball, type Threat } from '../threat/ball';
import { imagesToAttack, takingShape, toShape } from '../threat/resolution';
import type { Bench, Guard } from './bench';
import type { AdversarialEvaluateKind } from './kind';

type Job = Environment<AdversarialEvaluateKind>;

async function loadGuards(job: Job, classifier: Classifier) {
  const { adaptive, eot, norm, eps } = job.params;
  const threat = new Ball(norm, eps);
  const guards = new Map<string, Guard>();
  for (const chosen of job.params.defences) {
    const label = labelOf(chosen);
    await explaining(`The defence "${label}"`, async () => {
      const context = { job, inputs: job.inputs, classifier, threat };
      const defence = await defences.create(chosen, context);
      const shield = adaptive === 'none' ? undefined : shieldOf(defence, adaptive, eot);
      guards.set(label, { defence, shield });
    });
  }
  return guards;
}

interface Subject {
  name: string;
  /** At the size at which the budget applies. */
  dataset: Dataset;
  classifier: Classifier;
}

/** A bench without defences. */
export async function benchOf(
  job: Surroundings,
  { norm, eps }: Threat,
  chosen: Chosen<typeof attacks>[],
  { name, dataset, classifier }: Subject,
): Promise<Bench> {
  const { device } = job;
  const context = { ball: new Ball(norm, eps), device, classCount: classifier.classCount };
  return {
    dataset,
    target: new Target((images) => classifier.logits(toShape(images, classifier.shape)), device),
    attacks: await createAttacks(chosen, context),
    guards: new Map(),
    random: job.random('tests', name),
  };
}

/** A bench for each data set, by its name. */
export async function loadBenches(job: Job): Promise<Record<string, Bench>> {
  const { params } = job;
  const datasets = await loadNamedDatasets(job, job.inputs.data, 'data');
  const classifier = await loadClassifier(job, job.inputs, datasets);
  const benches: [string, Bench][] = [];
  for (const [name, given] of Object.entries(datasets)) {
    const dataset = imagesToAttack(given, classifier, params, job.warn);
    warnOfSeenRows(classifier, [dataset], job.warn);
    const bench = await benchOf(job, params, params.attacks, { name, dataset, classifier });
    const guards = await loadGuards(job, takingShape(classifier, dataset.shape));
    benches.push([name, { ...bench, guards }]);
  }
  return Object.fromEntries(benches);
}

/** What the defences that state a cost will spend at most, as sentences. */
export function describeCosts({ dataset, attacks, guards }: Bench): string[] {
  const calls = sumOf([...attacks.values()].map((attack) => attack.calls));
  return [...guards].flatMap(([label, { defence, shield }]) => {
    if (!defence.cost) {
      return [];
    }
    const adaptive = shield ? shield.draws * calls + attacks.size : 0;
    const total = dataset.length * (1 + attacks.size + adaptive) * defence.cost.count;
    const amount = `${total.toLocaleString('en-US')} ${defence.cost.unit}`;
    return [`"${label}" takes up to ${amount} on ${dataset.name}.`];
  });
}
