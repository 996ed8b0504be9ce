import { Device } from '@shiftwork/engine';
import type { Classifier } from '@shiftwork/learning';
import { InputError } from '@shiftwork/protocol';
import { requireBatchNorm } from '../adaptation/adapter';
import { adapters } from '../adaptation/adapters';
import { requireFoldedLayers } from '../restore-batch-norm/run';

/** Whether a kind, or a method within one, can work on a model. */
export interface Use {
  method: string;
  /** Why it cannot. */
  obstacle?: string;
}

/** Throws the InputError with which a job would refuse the classifier. */
type Check = (classifier: Classifier) => unknown;

const anyClassifier: Check = () => undefined;

function requireWeights({ model }: Classifier): void {
  if (model.parameters.length === 0) {
    throw new InputError('It needs tensors to train, and the model has none.');
  }
}

function requireImages({ shape }: Classifier): void {
  if (shape.length !== 3) {
    throw new InputError(`It needs images, and the model takes rows of ${shape.join('x')}.`);
  }
}

const adapterChecks = adapters.names.map((name): [string, Check] => [
  `adapter ${name}`,
  (classifier) =>
    adapters.create(adapters.schema.parse(name), { classifier, device: new Device() }),
]);

const checks: Record<string, Check> = {
  evaluate: anyClassifier,
  train: requireWeights,
  'restore-batch-norm': requireFoldedLayers,
  'federated.train': requireWeights,
  'federated.atp, full': requireBatchNorm,
  'federated.atp, params-only': requireWeights,
  'federated.personalize': anyClassifier,
  'zero-shot': anyClassifier,
  'adversarial.evaluate': requireImages,
  'adversarial.finetune': (classifier) => [requireImages(classifier), requireWeights(classifier)],
  ...Object.fromEntries(adapterChecks),
};

/** `classify` throws for a model that is no classifier, which is then each method's obstacle. */
export function listUses(classify: () => Classifier): Use[] {
  return Object.entries(checks).map(([method, check]) => {
    try {
      check(classify());
      return { method };
    } catch (error) {
      if (error instanceof InputError) {
        return { method, obstacle: error.message };
      }
      throw error;
    }
  });
}
