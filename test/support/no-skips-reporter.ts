import type { Reporter, TestModule } from 'vitest/node';

/** Fails a run in which any test was skipped. */
export default class NoSkipsReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]): void {
    const skipped = modules.flatMap((module) => [...module.children.allTests('skipped')]);
    for (const test of skipped) {
      console.error(`Skipped, though every test must run here: ${test.fullName}`);
      process.exitCode = 1;
    }
  }
}
