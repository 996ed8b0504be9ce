import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['{apps,workers,libs}/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    env: { ORT_DISABLE_TELEMETRY: '1', AWS_EC2_METADATA_DISABLED: 'true' },
    maxWorkers: 2,
    // Generous, since no test measures speed: they only keep a hang from lasting for ever.
    testTimeout: 180_000,
    hookTimeout: 120_000,
  },
});
