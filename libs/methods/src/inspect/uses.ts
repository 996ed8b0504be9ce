import { Device, type Model, type Shape } from '@shiftwork/engine';
import { type Classifier, toClassifier, withTwoLogits } from '@shiftwork/learning';
import { InputError } from '@shiftwork/protocol';
import { requireBatchNorm } from '../adaptation/adapter';
import { adapters } from '../adaptation/adapters';
import { detectors } from '../detection/detectors/detectors';
import { requireLastFeatures } from '../detection/temporal/eyes';
import { requireGraphInputs } from '../graph/given-network';
import { requireLastLinear, withoutHead } from '../reliability/geometric-odin/head';
import { sddeKind } from '../reliability/sdde/kind';
import { chooseTap } from '../reliability/sdde/tap';
import { requireFoldedLayers } from '../restore-batch-norm/run';

/** Whether a kind, or a method within one, can work on a model with its default options. */
export interface Use {
  method: string;
  /** Why it cannot. */
  obstacle?: string;
}

/** A model in the forms in which jobs take it. Each throws for a model that has no such form. */
interface Subject {
  model: Model;
  classifier(): Classifier;
  /** For the kinds that read a single logit as two classes. */
  widened(): Classifier;
}

/** Throws the InputError with which a job would refuse the model. */
type Check = (subject: Subject) => void;

type Requirement = (classifier: Classifier) => unknown;

function classifierThat(...requirements: Requirement[]): Check {
  return (subject) => meet(subject.classifier(), requirements);
}

function widenedThat(...requirements: Requirement[]): Check {
  return (subject) => meet(subject.widened(), requirements);
}

function meet(classifier: Classifier, requirements: Requirement[]): void {
  requirements.forEach((requirement) => requirement(classifier));
}

function hasWeights({ model }: Classifier): void {
  if (model.parameters.length === 0) {
    throw new InputError('It needs tensors to train, and the model has none.');
  }
}

function takesImages({ shape }: Classifier): void {
  if (shape.length !== 3) {
    throw new InputError(`It needs images, and the model takes rows of ${shape.join('x')}.`);
  }
}

function isBinary({ classCount }: Classifier): void {
  if (classCount !== 2) {
    throw new InputError(`It needs two classes, and the model has ${classCount}.`);
  }
}

const hasSaliencyMaps: Requirement = (classifier) =>
  chooseTap(classifier, sddeKind.params.parse({}));

const takesGeometricHead: Requirement = (classifier) => requireLastLinear(withoutHead(classifier));

const contextOf = (classifier: Classifier) => ({ classifier, device: new Device(), warn() {} });

const adapterChecks = adapters.names.map((name): [string, Check] => [
  `adapter ${name}`,
  classifierThat((given) => adapters.create(adapters.schema.parse(name), contextOf(given))),
]);

const detectorChecks = detectors.names.map((name): [string, Check] => [
  `detector ${name}`,
  widenedThat((given) => detectors.create(detectors.schema.parse(name), contextOf(given))),
]);

const checks: Record<string, Check> = {
  evaluate: classifierThat(),
  train: classifierThat(hasWeights),
  'restore-batch-norm': classifierThat(requireFoldedLayers),
  'federated.train': classifierThat(hasWeights),
  'federated.atp, full': classifierThat(requireBatchNorm),
  'federated.atp, params-only': classifierThat(hasWeights),
  'federated.personalize': classifierThat(),
  'zero-shot': classifierThat(),
  // These flatten images for a model that takes rows.
  'adversarial.evaluate': classifierThat(),
  'adversarial.finetune': classifierThat(hasWeights),
  'diffusion.codebook': classifierThat(),
  'diffusion.oap': classifierThat(),
  adapt: classifierThat(),
  'ood.detect': widenedThat(),
  'ood.score': widenedThat(),
  'ood.temporal': classifierThat(takesImages),
  'ood.temporal, class-means': classifierThat(takesImages, requireLastFeatures),
  'calibrate, temperature': widenedThat(),
  'calibrate, thresholds': widenedThat(isBinary),
  'train.sdde, saliency': classifierThat(hasWeights, hasSaliencyMaps),
  'train.sdde, other diversities': classifierThat(hasWeights),
  'train.geometric-odin': classifierThat(takesGeometricHead),
  'train.bad-ood': classifierThat(takesImages, hasWeights),
  'train.carot': classifierThat(hasWeights),
  'train.explor': classifierThat(),
  'graph.detect': ({ model }) => requireGraphInputs(model.graph),
  ...Object.fromEntries(adapterChecks),
  ...Object.fromEntries(detectorChecks),
};

export function listGraphUses(): Use[] {
  const obstacle = "It takes a graph's features and edges. Give a model of rows.";
  return Object.keys(checks).map((method) =>
    method === 'graph.detect' ? { method } : { method, obstacle },
  );
}

/** `rowShape` fills the free axes of the model's input. */
export function listUses(model: Model, rowShape: Shape): Use[] {
  let classifier: Classifier | undefined;
  let widened: Classifier | undefined;
  const subject: Subject = {
    model,
    classifier: () => (classifier ??= toClassifier(model, rowShape)),
    widened: () => (widened ??= toClassifier(withTwoLogits(model), rowShape)),
  };
  return Object.entries(checks).map(([method, check]) => {
    try {
      check(subject);
      return { method };
    } catch (error) {
      if (error instanceof InputError) {
        return { method, obstacle: error.message };
      }
      throw error;
    }
  });
}
