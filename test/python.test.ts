import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { temporaryFolder } from './support/folders';
import { withCommand } from './support/manual';
import { homeWithDatabase } from './support/postgres';
import { Process, ROOT, type Settings } from './support/processes';
import { PATH_WITH_PYTHON, PYTHON } from './support/python';
import { Stack } from './support/stack';

const PACKAGE = join(ROOT, 'python');
const TIMEOUT = 1_200_000;

async function expectToPass(parameters: string[], settings: Settings = {}): Promise<void> {
  const python = new Process(PYTHON, ['-m', ...parameters], settings, PACKAGE);
  expect(await python.ended, python.stdout + python.stderr).toBe(0);
}

describe.skipIf(!PYTHON)('the Python package', { timeout: TIMEOUT }, () => {
  it('is formatted, and passes the linter', async () => {
    await expectToPass(['ruff', 'format', '--diff', '--no-cache']);
    await expectToPass(['ruff', 'check', '--no-cache']);
  });

  it('passes the type checker', () => expectToPass(['mypy']));

  it('passes its tests, on one stack', async () => {
    const python = {
      PATH: PATH_WITH_PYTHON,
      PYTHONPATH: join(PACKAGE, 'src'),
      OMP_NUM_THREADS: '1',
      HF_HUB_DISABLE_TELEMETRY: '1',
    };
    const stack = await Stack.embedded(2, withCommand(python));
    onTestFinished(() => stack.stop());
    const settings = { ...stack.settings, SHIFTWORK_TEST_UNUSED_HOME: await homeWithDatabase() };
    await expectToPass(['pytest', '--basetemp', temporaryFolder()], settings);
  });
});
