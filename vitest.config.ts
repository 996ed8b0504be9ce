import { defineConfig } from 'vitest/config';

const mustRunAll = Boolean(process.env.SHIFTWORK_TEST_ALL);

const ALL = ['{apps,workers,libs}/*/test/**/*.test.ts', 'test/**/*.test.ts'];

const BROWSER = ['test/dashboard.test.ts'];
const FAULTS = ['test/faults/*.test.ts'];

/** These need the build, a database or another server. A new file in test/ is taken to be one. */
const STACK = [
  'test/**/!(bundle|defaults|docs|reproductions).test.ts',
  'apps/api/test/*.test.ts',
  'libs/{embedded,queue}/test/*.test.ts',
  'libs/blob-store/test/contract.test.ts',
];

/** These run in one process too, but each takes 6 seconds or more. */
const SLOW = [
  'apps/cli/test/specs.test.ts',
  'libs/datasets/test/everyday.test.ts',
  'workers/runner/test/fan-out.test.ts',
  'libs/methods/test/adversarial/{attacks,autoattack,evaluate}.test.ts',
  'libs/methods/test/federated/strategies.test.ts',
  'libs/methods/test/detection/{bad-ood,kinds,ordinary-inputs,temporal}.test.ts',
  'libs/methods/test/{adaptation/composition,diffusion/purifiers,generalization/explor,graph/detect}.test.ts',
  'libs/engine/test/{families,tuning}.test.ts',
  'libs/methods/test/python/methods.test.ts',
  'libs/methods/test/{conformance,released-checkpoints,diffusion/codebook,diffusion/train}.test.ts',
  'libs/methods/test/{adversarial/finetune,generalization/carot,detection/p-dknn,detection/sdde}.test.ts',
];

/** These replace a module or change the process. The rest share their imports, which take seconds. */
const ISOLATED = [
  'libs/client/test/downloads.test.ts',
  'libs/engine/test/cuda/cuda.test.ts',
  'libs/methods/test/adaptation/against-pytorch.test.ts',
  'workers/supervisor/test/gpus.test.ts',
];
const ISOLATED_ON_BUILD = ['apps/cli/test/gpus.test.ts'];

const common = {
  env: {
    ORT_DISABLE_TELEMETRY: '1',
    AWS_EC2_METADATA_DISABLED: 'true',
    // Lavapipe would spend longer on optimising a shader than on running it.
    GALLIVM_PERF: 'nopt',
  },
  // More than a small machine has cores, since tests on real stacks often wait.
  maxWorkers: 3,
  // Generous, since no test measures speed: they only keep a hang from lasting for ever.
  testTimeout: 180_000,
  hookTimeout: 120_000,
  // The tiers and later runs then share their transformed sources.
  experimental: { fsModuleCache: true },
};

function tier(
  name: string,
  include: string[],
  more: { exclude?: string[]; isolate?: boolean } = {},
) {
  return { test: { ...common, name, include, isolate: false, ...more } };
}

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    reporters: mustRunAll ? ['default', './test/support/no-skips-reporter.ts'] : ['default'],
    projects: [
      tier('unit', ALL, { exclude: [...SLOW, ...STACK, ...ISOLATED, ...ISOLATED_ON_BUILD] }),
      tier('unit-isolated', ISOLATED, { isolate: true }),
      tier('slow', SLOW),
      tier('stack', STACK, { exclude: [...BROWSER, ...FAULTS] }),
      tier('stack-isolated', ISOLATED_ON_BUILD, { isolate: true }),
      tier('browser', BROWSER),
      tier('faults', FAULTS),
    ],
  },
});
