import type { Environment } from '@shiftwork/kit';
import { type Classifier, countRecordedRows } from '@shiftwork/learning';
import { explaining, joinPath, labelOf, namedInputs, sumOf, entry } from '@shiftwork/protocol';
import { loadClassifier, loadDatasets } from '../../common/load';
import { createAttacks } from '../attacks/attacks';
import { Target } from '../attacks/victim';
import { shieldOf } from '../defences/defence';
import { defences } from '../defences/defences';
import { Ball } from '../threat/ball';
import { imagesToAttack, takingShape, toShape } from '../threat/resolution';
import type { Bench, Guard } from './bench';
import type { AdversarialEvaluateKind } from './kind';

type Job = Environment<AdversarialEvaluateKind>;

async function loadGuards(job: Job, classifier: Classifier, threat: Ball) {
  const { adaptive, eot } = job.params;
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

/** A bench for each data set, by its name. */
export async function loadBenches(job: Job): Promise<Record<string, Bench>> {
  const { params, device } = job;
  const named = Object.entries(namedInputs(job.inputs.data));
  const inputs = named.map(([name, input]) => [joinPath('data', name), input] as const);
  const datasets = await loadDatasets(job, Object.fromEntries(inputs));
  const given = await loadClassifier(job, job.inputs, datasets);
  const ball = new Ball(params.norm, params.eps);
  const attacks = await createAttacks(params.attacks, {
    ball,
    device,
    classCount: given.classCount,
  });
  const target = new Target((images) => given.logits(toShape(images, given.shape)), device);

  const benches: [string, Bench][] = [];
  for (const [name] of named) {
    const dataset = imagesToAttack(
      entry(datasets, joinPath('data', name)),
      given,
      params,
      job.warn,
    );
    const seen = countRecordedRows(given.trainedOn, dataset);
    if (seen > 0) {
      job.warn(`The model was trained on ${seen} rows of ${dataset.name}, which flatters it.`);
    }
    const guards = await loadGuards(job, takingShape(given, dataset.shape), ball);
    benches.push([name, { dataset, target, attacks, guards, random: job.random('tests', name) }]);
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
