import { defineConfig } from 'vitest/config';

const mustRunAll = Boolean(process.env.SHIFTWORK_TEST_ALL);

const ALL = ['{apps,workers,libs}/*/test/**/*.test.ts', 'test/**/*.test.ts'];

/** These replace a module or change the process. The rest share their imports, which take seconds. */
const ISOLATED = [
  'libs/client/test/downloads.test.ts',
  'libs/methods/test/adaptation/against-pytorch.test.ts',
  'workers/supervisor/test/gpus.test.ts',
];

const common = {
  env: { ORT_DISABLE_TELEMETRY: '1', AWS_EC2_METADATA_DISABLED: 'true' },
  // More than a small machine has cores, since tests on real stacks often wait.
  maxWorkers: 3,
  // Generous, since no test measures speed: they only keep a hang from lasting for ever.
  testTimeout: 180_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    reporters: mustRunAll ? ['default', './test/support/no-skips-reporter.ts'] : ['default'],
    projects: [
      { test: { ...common, name: 'shared', include: ALL, exclude: ISOLATED, isolate: false } },
      { test: { ...common, name: 'isolated', include: ISOLATED } },
    ],
  },
});
