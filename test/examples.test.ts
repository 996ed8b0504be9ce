import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { uploadInputs } from '@shiftwork/client';
import { readDocument, setPath } from '@shiftwork/protocol';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { REDUCED_EXAMPLES } from './support/reduced-examples';
import { ROOT } from './support/processes';
import { Stack } from './support/stack';

const EXAMPLES = join(ROOT, 'examples');

/** Examples, or folders of them, that another test runs for purposes of its own. */
const RUN_ELSEWHERE = {
  'demo.yaml': { test: 'cli.test.ts', by: "startCli(['demo']" },
  'plugin/fed-median.yaml': { test: 'plugins.test.ts', by: 'fed-median.yaml' },
  'scripts/command.yaml': { test: 'mlflow.test.ts', by: 'examples/scripts/command.yaml' },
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

it.concurrent.for(Object.keys(REDUCED_EXAMPLES))(
  'runs %s, which gives what it promises',
  async (name, { expect }) => {
    const { changes, gives } = REDUCED_EXAMPLES[name];
    const text = readFileSync(join(EXAMPLES, name), 'utf8');
    let spec = readDocument(text);
    for (const [path, value] of Object.entries(changes)) {
      spec = setPath(spec, path, value);
    }

    const { id } = await stack.client.submit(await uploadInputs(stack.client, spec, EXAMPLES));
    const { status, error, summary, outputs } = await stack.client.wait(id);

    expect({ status, error }).toEqual({ status: 'succeeded', error: null });
    const given = [...Object.keys(summary), ...Object.keys(outputs)];
    expect([...gives, ...promisesIn(text)].filter((key) => !given.includes(key))).toEqual([]);
  },
);
