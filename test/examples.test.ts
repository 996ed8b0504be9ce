import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { uploadInputs } from '@shiftwork/client';
import { readDocument, setPath } from '@shiftwork/spec';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { runWithoutStack } from './support/in-process';
import { ROOT } from './support/processes';
import { REDUCED_EXAMPLES } from './support/reduced-examples';
import { Stack } from './support/stack';

const EXAMPLES = join(ROOT, 'examples');

/** Examples, or folders of them, that another test runs for purposes of its own. */
const RUN_ELSEWHERE = {
  'demo.yaml': { test: 'cli.test.ts', by: "startCli(['demo'," },
  'own-methods/compare.yaml': { test: 'own-methods.test.ts', by: 'own-methods/compare.yaml' },
  'plugin/fed-median.yaml': { test: 'plugins.test.ts', by: 'fed-median.yaml' },
  'plugin/methods/compare.yaml': { test: 'plugins.test.ts', by: 'methods/compare.yaml' },
  'scripts/command.yaml': { test: 'mlflow.test.ts', by: 'examples/scripts/command.yaml' },
  'scripts/lightning/config.yaml': { test: 'tutorials.test.ts', by: "'lightning'" },
  'scripts/lightning/sweep.yaml': { test: 'tutorials.test.ts', by: "'lightning'" },
  'scripts/population/sweep.yaml': { test: 'populations.test.ts', by: 'scripts/population' },
  'scripts/pytorch/sweep.yaml': { test: 'tutorials.test.ts', by: "'pytorch'" },
  'scripts/trainer/sweep.yaml': { test: 'tutorials.test.ts', by: "'trainer'" },
  'scripts/sweep.yaml': { test: 'mlflow.test.ts', by: 'examples/scripts/sweep.yaml' },
  'sweep-atp.yaml': { test: 'sweeps.test.ts', by: 'examples/sweep-atp.yaml' },
};

/** The metrics and outputs that an example's comments tell the reader to look at. */
function promisesIn(text: string): string[] {
  const comments = text.match(/^#.*/gm).join('\n');
  const paths = comments.match(/(?<= )[a-z][\w.-]*(\/[\w.-]*\w)+/g) ?? [];
  const quoted = [...comments.matchAll(/output "(.+?)"/g)].map(([, name]) => name);
  return [...paths, ...quoted];
}

let stack: Stack;
beforeAll(async () => {
  stack = await Stack.embedded(2);
});
afterAll(() => stack?.stop());

it('leaves no example without a test', () => {
  const specs = readdirSync(EXAMPLES, { recursive: true, encoding: 'utf8' })
    .filter((path) => /\.ya?ml$/.test(path))
    .filter((path) => dirname(path) !== 'atp-paper');
  const covered = [...Object.keys(REDUCED_EXAMPLES), ...Object.keys(RUN_ELSEWHERE)];
  expect(specs.sort()).toEqual(covered.sort());
  for (const { test, by } of Object.values(RUN_ELSEWHERE)) {
    expect(readFileSync(join(ROOT, 'test', test), 'utf8')).toContain(by);
  }
});

/** A sweep needs a server, and a pipeline shows that steps pass their files on through one. */
const ON_STACK = [
  'sweep-pareto.yaml',
  'sweep-population.yaml',
  'sweep-train.yaml',
  'personalize.yaml',
  'federated-robust.yaml',
  'federated-strategies.yaml',
];

async function runOnStack(spec) {
  const job = await stack.run(spec);
  expect(job).toMatchObject({ status: 'succeeded', error: null });
  return job;
}

it.each(Object.keys(REDUCED_EXAMPLES))('runs %s, which gives what it promises', async (name) => {
  const { changes, gives } = REDUCED_EXAMPLES[name];
  const text = readFileSync(join(EXAMPLES, name), 'utf8');
  let spec = readDocument(text);
  for (const [path, value] of Object.entries(changes)) {
    spec = setPath(spec, path, value);
  }
  const uploaded = await uploadInputs(stack.client, spec, EXAMPLES);
  await stack.client.dryRun(uploaded);

  const { summary, outputs } = await (ON_STACK.includes(name)
    ? runOnStack(uploaded)
    : runWithoutStack(spec, EXAMPLES));

  const given = [...Object.keys(summary), ...Object.keys(outputs)];
  expect([...gives, ...promisesIn(text)].filter((key) => !given.includes(key))).toEqual([]);
});
