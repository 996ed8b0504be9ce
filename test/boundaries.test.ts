import { execFileSync } from 'node:child_process';
import { ESLint } from 'eslint';
import { beforeAll, expect, it } from 'vitest';
import { ROOT } from './support/processes';

// Without a project graph the rule only warns, so this also guards the order in `npm run lint`.
beforeAll(
  () => void execFileSync(`${ROOT}node_modules/.bin/nx`, ['show', 'projects'], { cwd: ROOT }),
);

const eslint = new ESLint({
  cwd: ROOT,
  ruleFilter: ({ ruleId }) => ruleId === '@nx/enforce-module-boundaries',
  overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
});

async function faultsOf(project: string, imported: string) {
  const filePath = `${ROOT}${project}/src/index.ts`;
  const [result] = await eslint.lintText(`export * from '${imported}';\n`, { filePath });
  return result.messages.map(({ ruleId }) => ruleId);
}

it.each([
  ['apps/api', '@shiftwork/engine'],
  ['workers/supervisor', '@shiftwork/methods'],
  ['libs/methods', '@shiftwork/queue'],
  ['libs/engine', '@shiftwork/storage'],
  ['libs/scheduler', '@shiftwork/storage'],
])('forbids %s to import %s', async (project, imported) => {
  expect(await faultsOf(project, imported)).toEqual(['@nx/enforce-module-boundaries']);
});

it('allows an import that runs downward', async () => {
  expect(await faultsOf('apps/api', '@shiftwork/scheduler')).toEqual([]);
});
