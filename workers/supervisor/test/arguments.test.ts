import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { commandLineOf } from '../src/command/arguments';
import { PythonSpelling } from '../src/command/python-spelling';

const lineOf = (params) => commandLineOf(params, { DATA: '/data' }, temporaryFolder());

it('adds args as flags, and expands no macro', async () => {
  const args = { lr: 1e-5, fast: true, bare: null, sizes: [1, 2], model: { depth: 3 } };
  expect((await lineOf({ command: ['run', '${args}'], args })).join(' ')).toBe(
    'run ${args} --lr=0.00001 --fast=true --bare --sizes=[1,2] --model.depth=3',
  );
});

const wandb = { args: { lr: 1, on: true, off: false }, wandb: { floats: ['lr'] } };

// As wandb 0.32's create_sweep_command_args gives them.
it.each([
  ['${args}', ['--lr=1.0', '--on=True', '--off=False']],
  ['${args_no_hyphens}', ['lr=1.0', 'on=True', 'off=False']],
  ['${args_no_equals}', ['--lr', '1.0', '--on', 'True', '--off', 'False']],
  ['${args_no_boolean_flags}', ['--lr=1.0', '--on']],
  ['${args_append_hydra}', ['+lr=1.0', '+on=True', '+off=False']],
  ['${args_override_hydra}', ['++lr=1.0', '++on=True', '++off=False']],
  ['${args_json}', ['{"lr": 1.0, "on": true, "off": false}']],
  ['${unknown}', []],
  ['--in=${envvar:DATA}/${envvar:UNSET}', ['--in=/data/UNSET']],
])('expands %s', async (macro, expected) => {
  expect(await lineOf({ command: [macro], ...wandb })).toEqual(expected);
});

it('writes the args to a file', async () => {
  const [path] = await lineOf({ command: ['${args_json_file}'], ...wandb });
  expect(JSON.parse(readFileSync(path, 'utf8'))).toEqual(wandb.args);
});

it.each([
  [1e-5, '1e-05'],
  [0.0001, '0.0001'],
  [2.5e-10, '2.5e-10'],
  [null, 'None'],
  ["it's", "it's"],
  [[1, 0.5, 'a', "it's", 'say "it\'s"'], `[1, 0.5, 'a', "it's", 'say "it\\'s"']`],
  [{ a: 1, b: 2, c: true }, "{'a': 1, 'b': 2.0, 'c': True}"],
])('spells %j as Python does', (value, expected) => {
  expect(new PythonSpelling(['x.b']).text(value, 'x')).toBe(expected);
});
