import { appendFileSync, cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readDocument } from '@shiftwork/protocol';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { temporaryFolder } from './support/folders';
import { ROOT, runCli } from './support/processes';
import { Stack } from './support/stack';
import { until } from './support/waiting';

// Outside the checkout, where no package is installed.
const folder = temporaryFolder({
  'package.json': '{"type": "module"}',
  'empty.js': 'export default {};',
});
cpSync(join(ROOT, 'examples/plugin'), folder, { recursive: true });
const spec = readDocument(readFileSync(join(folder, 'fed-median.yaml')));
const withParams = (params) => ({ ...spec, params: { ...spec.params, ...params } });

let stack: Stack;
beforeAll(async () => {
  stack = await Stack.embedded(2, { SHIFTWORK_PLUGINS: join(folder, 'fed-median.js') });
});
afterAll(() => stack?.stop());

it('trains through the example, though two of seven clients are broken', async () => {
  const job = await stack.run(spec);
  expect(job.error).toBeNull();
  expect(job.summary['validation/accuracy']).toBeGreaterThan(0.5);
  expect(job.outputs.model.type).toBe('model');
  expect(Object.values(job.attempts[0].tasks).reduce((sum, count) => sum + count)).toBe(35);
  expect(job.attempts[0].codeVersion).toMatch(/\+\w{12}\.\w{12}$/);
});

it("treats a plugin's schema and errors as its own", async () => {
  await expect(stack.submit(withParams({ ronds: 1 }))).rejects.toThrow(/Did you mean "rounds"/);
  const { error } = await stack.run(withParams({ broken: 4 }));
  expect(error).toEqual({ code: 'input', message: expect.stringMatching(/Lower "broken"/) });
});

it('refuses to run a plugin that has changed under its worker', async () => {
  appendFileSync(join(folder, 'weights.js'), '// edited\n');
  // The spare runner has loaded the plugin as it was.
  const message = await until(async () => {
    const { error } = await stack.run(withParams({ broken: 4 }));
    return !/Lower "broken"/.test(error.message) && error.message;
  });
  expect(message).toMatch(/has changed since its worker started/);
});

it('says what a module lacks to be a plugin', async () => {
  const { stderr } = await runCli(['kinds', '--plugin', 'empty.js'], stack.settings, folder);
  expect(stderr).toMatch(/^Error: The plugin .*empty.js exports no compute kind.*\n$/);
});
