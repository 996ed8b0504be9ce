import { defineConfig } from 'vitest/config';

const mustRunAll = Boolean(process.env.SHIFTWORK_TEST_ALL);

export default defineConfig({
  test: {
    include: ['{apps,workers,libs}/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    env: { ORT_DISABLE_TELEMETRY: '1', AWS_EC2_METADATA_DISABLED: 'true' },
    globalSetup: 'test/support/global-setup.ts',
    reporters: mustRunAll ? ['default', './test/support/no-skips-reporter.ts'] : ['default'],
    // More than a small machine has cores, since tests on real stacks often wait.
    maxWorkers: 3,
    // Generous, since no test measures speed: they only keep a hang from lasting for ever.
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
});
