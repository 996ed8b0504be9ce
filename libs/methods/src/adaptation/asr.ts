import {
  currentStatistics,
  mean,
  numberOf,
  scalar,
  sum,
  type Tensor,
  type Value,
} from '@shiftwork/engine';
import { entropy } from '@shiftwork/learning';
import {
  at,
  count,
  fraction,
  InputError,
  meanOf,
  nonNegativeNumber,
  positiveNumber,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { type Batch, defineAdapter } from './adapter';
import { type Knowledge, KnowledgeKeeper } from './parts/knowledge';
import { OVER_ROWS } from './parts/rows';
import { layersOf } from './parts/trained';
import { likeliestClasses, viewerOf } from './parts/views';
import { around, chainOf, type Hosts } from './parts/wrapping';

const settings = {
  alpha0: positiveNumber
    .default(0.5)
    .describe('The share of the classes over which predictions must spread just after a reset.'),
  mu0: fraction.default(0.15).describe('How fast that threshold follows the spread.'),
  r0: fraction.default(0.5).describe('The least share of the layers that is reset.'),
  lambdaR: nonNegativeNumber.default(20).describe('How that share grows with the fall in spread.'),
  lambda0: nonNegativeNumber.default(5).describe('The strongest pull towards earlier knowledge.'),
  resetEvery: count.optional().describe('Reset after this many batches, whatever the spread.'),
  fixedPull: nonNegativeNumber.optional().describe('A pull that ignores the disagreement.'),
  fixedMomentum: fraction.optional().describe("A threshold's momentum that ignores it too."),
  resetTarget: z
    .enum(['weights', 'anchor'])
    .default('weights')
    .describe("With roid, anchor resets only what it averages with, as the authors' code does."),
};

type Settings = z.output<z.ZodObject<typeof settings>>;

/** What it has seen since the last reset. */
interface Period {
  threshold: number;
  batches: number;
  sums: Knowledge;
}

interface Own extends Period {
  pull: number;
  /** From all earlier periods. */
  knowledge?: Knowledge;
}

/** "When and Where to Reset Matters for Long-Term Test-Time Adaptation" */
export const asr = (hosts: Hosts) =>
  defineAdapter({
    name: 'asr',
    description: "Resets its host's later layers when predictions bunch on a few classes.",
    options: { host: hosts.option('eta'), ...settings },
    create(options, context) {
      const { classifier, device } = context;
      if (options.resetTarget === 'anchor' && at(chainOf(options.host), -1).name !== 'roid') {
        throw new InputError('Only roid has an anchor. Choose that host, or remove "resetTarget".');
      }
      const host = hosts.createLearner(options.host, context);
      const { learner } = host;
      const layers = layersOf(learner.trained);
      const keeper = new KnowledgeKeeper(device, classifier.model.weights(learner.trained));
      const seeAsSource = viewerOf(context, currentStatistics);
      const measureSpread = device.compile<Tensor, Value>(spreadOf);
      const leastSpread = Math.log(options.alpha0 * classifier.classCount);
      const newPeriod: Period = { threshold: leastSpread, batches: 0, sums: keeper.nothing };

      function restart(hostState: unknown, share: number) {
        const lastLayers = layers.slice(layers.length - Math.round(share * layers.length));
        const weights = learner.weightsOf(hostState);
        const mixed = { ...weights, ...classifier.model.weights(lastLayers.flat()) };
        const origin =
          options.resetTarget === 'anchor' ? { weights, anchor: mixed } : { weights: mixed };
        return { restarted: host.start(origin), reset: { share, layers: lastLayers.length } };
      }

      return around<Own>(host, { ...newPeriod, pull: 0 }, async (state, batch) => {
        const step = await host.step(state.host, tethered(batch, state));
        if (at(batch.inputs.shape, 0) === 1) {
          return { ...step, state: { ...state, host: step.state } };
        }
        const batches = state.batches + 1;
        const sums = await keeper.gather(state.sums, learner.weightsOf(state.host), step.gradients);
        const ofSource = await seeAsSource(batch.inputs);
        const disagreement = disagreementOf(step.view.logits, ofSource.logits);
        const spread = numberOf(await measureSpread(step.view.logits));
        const watched = { ...step.watched, spread, threshold: state.threshold, disagreement };
        const next = { ...state, host: step.state, batches, sums };
        const { pull, share, threshold } = judge(next, spread, disagreement, options);
        if (share === undefined) {
          return { ...step, watched, state: { ...next, threshold, pull } };
        }

        const knowledge = await keeper.merge(state.knowledge, sums, batches);
        const { restarted, reset } = restart(step.state, share);
        const renewed = { ...newPeriod, host: restarted, pull, knowledge };
        return { ...step, watched, reset, state: renewed };
      });
    },
  });

function tethered(batch: Batch, { knowledge, pull }: Own): Batch {
  const own = knowledge ? [{ ...knowledge, strength: scalar(pull) }] : [];
  return { ...batch, tethers: [...(batch.tethers ?? []), ...own] };
}

/** The entropy of the mean logits, which falls when predictions bunch. */
export function spreadOf(logits: Value): Value {
  return sum(entropy(mean(logits, { ...OVER_ROWS, keep: true })));
}

function disagreementOf(logits: Tensor, ofSource: Tensor): number {
  const others = likeliestClasses(ofSource);
  return meanOf(likeliestClasses(logits).map((label, row) => Number(label !== others[row])));
}

/** The next pull and threshold, and the share of the layers to reset if that is due. */
export function judge(
  { threshold, batches }: Omit<Period, 'sums'>,
  spread: number,
  disagreement: number,
  options: Settings,
) {
  const momentum = options.fixedMomentum ?? 1 - options.mu0 * (1 - disagreement);
  const fall = Math.max(0, threshold - spread);
  const isDue = options.resetEvery === undefined ? fall > 0 : batches >= options.resetEvery;
  const share = Math.min(1, options.r0 + options.lambdaR * fall);
  return {
    pull: options.fixedPull ?? options.lambda0 * disagreement ** 2,
    threshold: momentum * threshold + (1 - momentum) * spread,
    share: isDue ? share : undefined,
  };
}
