// Follows the manual in one folder, on small stand-ins for the reader's files.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { uploadInputs } from '@shiftwork/client';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { runWithoutStack } from './support/in-process';
import {
  blocksIn,
  fileOf,
  PAGES,
  readersFolder,
  runProgram,
  saveSpec,
  withCommand,
} from './support/manual';
import { ROOT } from './support/processes';
import { PATH_WITH_PYTHON, PYTHON } from './support/python';
import { Stack } from './support/stack';

/** Their commands take the figures that they show, which needs a quiet machine and much time. */
const MEASUREMENTS = /benchmarks|reproductions/;
const FIRST = 'docs/walk-through.md';
const others = PAGES.filter((page) => page !== FIRST && !MEASUREMENTS.test(page));
const pages = [FIRST, 'README.md', ...others];

/** Shell blocks that do not run here, by how they start. docs.test.ts parses their commands. */
const NOT_HERE = {
  'npm run demo': 'cli.test.ts runs the demo, and reproduce.test.ts a paper without its downloads',
  'npm install && npm pack': 'scripts/check-installs.sh installs the tarball',
  'shiftwork up': "it is this test's stack",
  'pip install': 'it needs a registry, and python/tests/test_package.py installs the package',
  'shiftwork gpu install': 'it needs a GPU',
  'shiftwork slurm up': 'slurm.test.ts starts a pool, on loopback',
  'shiftwork run tune.yaml --set resources': 'slurm.test.ts runs it',
  'shiftwork slurm down': 'slurm.test.ts stops its pool',
  'export SHIFTWORK_DATABASE_URL': 'deployment.test.ts starts a server, on loopback',
  'export SHIFTWORK_URL': 'deployment.test.ts starts a worker, on loopback',
  'kubectl create': 'it needs Kubernetes, and deployment.test.ts validates the manifests',
  'shiftwork run examples/plugin': 'plugins.test.ts runs it, on a stack with the plugin',
};

const clip = (name) => join(ROOT, 'libs/methods/test/fixtures/adversarial', name);
const BRIEF = { 'params.epochs': 1 };
const SMALL = { ...BRIEF, 'params.architecture': 'lenet' };
const step = (name, path) => `params.steps.${name}.${path}`;

/** What makes each spec small, and the metrics that its page says it has. */
const SPECS = {
  'tune.yaml': { changes: BRIEF },
  'shift.yaml': {},
  'severities.yaml': {},
  'first.yaml': {
    changes: { 'inputs.model': './tuned.onnx', 'inputs.data': './photos/test' },
    gives: ['accuracy', 'ece'],
  },
  'foggy.yaml': { gives: ['accuracy', 'nll', 'ece'] },
  'search.yaml': {
    changes: { 'params.trials': 2, 'params.job.params.epochs': 1 },
    gives: ['best/objective', 'best/validation/accuracy'],
  },
  'script.yaml': { gives: ['lr', 'parts'] },
  'mine.yaml': { gives: ['tent/accuracy', 'mine/accuracy'] },
  'recipe.yaml': { changes: BRIEF, gives: ['train/loss', 'validation/ece', 'best/epoch'] },
  'federated.yaml': {
    changes: {
      'vars.shift': { name: 'hybrid', sources: 4, targets: 1 },
      [step('global', 'inputs.data.sample')]: 200,
      [step('global', 'params.architecture')]: 'mlp',
      [step('global', 'params.rounds')]: 1,
      [step('rates', 'inputs.data.sample')]: 200,
      [step('rates', 'params.rounds')]: 1,
      [step('client', 'inputs.data.sample')]: 20,
    },
    gives: [
      'global/bytes/up',
      'global/validation/clients/worstTenth',
      'rates/atp-online/ece',
      'rates/train/floored',
      'client/changed',
    ],
  },
  'adapt.yaml': {
    gives: [
      'asr/resets',
      'come/beliefAuroc',
      'ods/mixDivergence',
      'program/pseudoLabelAccuracy',
      'tent/changed',
      'unitta/finalAccuracy',
    ],
  },
  'attack.yaml': {
    changes: { 'params.attacks.steps': 2 },
    gives: ['worst/low', 'threat/eps', 'et3/adaptive/accuracy', 'et3/worst/accuracy'],
  },
  'saft.yaml': {
    changes: {
      ...BRIEF,
      'inputs.model': clip('clip.onnx'),
      'inputs.textEncoder': clip('clip.onnx'),
      'inputs.tokenizer': clip('tokenizer.json'),
      'inputs.text': clip('descriptions.json'),
      'params.imageSize': 12,
    },
    gives: ['before/pgd/accuracy', 'after/pgd/accuracy'],
  },
  'purify.yaml': {
    changes: {
      [step('fit', 'params.architecture')]: { name: 'mixture', rank: 4 },
      [step('purify', 'params.steps')]: 3,
    },
    gives: ['purify/psnr', 'purify/bits', 'purify/bytes', 'purify/passes'],
  },
  'detect.yaml': {
    changes: { 'params.methods.p-dknn.k': 6 },
    gives: ['unknown/fdbd/auprIn', 'knn/fpr95OodPositive', 'familiar/p-dknn/accuracy'],
  },
  'periods.yaml': { gives: ['period-0/t-qpm/auroc', 'period-1/t-qpm/passRate'] },
  'graph.yaml': {
    changes: { 'params.epochs': 2, 'params.repeats': 2 },
    gives: ['tribe/accuracy', 'tribe/auroc/deviation'],
  },
  'geometric-odin.yaml': {
    changes: { ...SMALL, 'params.calibration.epochs': 1 },
    gives: ['raw/brier', 'trained/nll', 'calibrated/ece'],
  },
  'sdde.yaml': {
    changes: { ...SMALL, 'params.members': 2 },
    gives: ['members/similarity', 'mal/auroc', 'minmax/auroc', 'mean-logit-msp/auroc'],
  },
  'bad-ood.yaml': {
    changes: {
      ...SMALL,
      'params.components': 4,
      'params.denoiser.epochs': 1,
      'params.synthesis.steps': 2,
    },
    gives: ['filtered/auroc', 'unfiltered/accuracy', 'plain/auroc', 'pool/kept'],
  },
  'calibrate.yaml': { gives: ['before/brier', 'after/ece'] },
  'carot.yaml': { changes: BRIEF, gives: ['foggy/before/ece', 'foggy/blend-0.5/accuracy'] },
  'explor.yaml': {
    changes: { 'params.labellers': 4, 'params.steps': 4 },
    gives: ['explor/aupr20', 'vote/aupr20Trapezoids', 'erm/auroc'],
  },
};

/** timm gives a narrow, untrained ResNet-18 for small images, in place of a download. */
const SMALL_TIMM = `
import timm, torch
torch.manual_seed(0)
create_model = timm.create_model
timm.create_model = lambda name, pretrained: create_model(
    name, channels=(8, 8, 8, 16), pretrained_cfg_overlay={"input_size": (3, 64, 64), "num_classes": 5}
)`;

const TRAIN_SCRIPT = `
import json, os, sys
args = dict(argument[2:].split("=") for argument in sys.argv[1:])
with open(os.environ["SHIFTWORK_METRICS"], "a") as metrics:
    json.dump({"lr": float(args["lr"]), "parts": len(os.listdir(args["data"]))}, metrics)`;

const all = (language) => pages.flatMap((page) => blocksIn(page, language));
const specs = Object.fromEntries(all('yaml').map((text) => [fileOf(text), text]));
const isListed = (block) => Object.keys(NOT_HERE).some((start) => block.startsWith(start));
const shellBlocks = all('sh').filter((block) => !isListed(block));

it('has a way to run each spec, and lists no block that is gone', () => {
  expect(all('yaml').map(fileOf).sort()).toEqual(Object.keys(SPECS).sort());
  const isGone = (start) => !all('sh').some((block) => block.startsWith(start));
  expect(Object.keys(NOT_HERE).filter(isGone)).toEqual([]);
});

describe.skipIf(!PYTHON)('the manual', () => {
  let stack: Stack;
  let folder: string;
  const saved = {};
  const printed = [];
  const run = (...command) => runProgram(command, stack.settings, folder);

  beforeAll(async () => {
    folder = await readersFolder({ 'my-project/train.py': TRAIN_SCRIPT });
    cpSync(join(ROOT, 'examples/own-methods/tent.py'), join(folder, 'tent.py'));
    cpSync(join(ROOT, 'examples/citations'), join(folder, 'citations'), { recursive: true });
    for (const [name, text] of Object.entries(specs)) {
      saved[name] = saveSpec(folder, text, SPECS[name].changes);
    }
    const python = { PATH: PATH_WITH_PYTHON, PYTHONPATH: join(ROOT, 'python/src') };
    stack = await Stack.embedded(2, withCommand({ ...python, OMP_NUM_THREADS: '1' }));
  });
  afterAll(() => stack?.stop());

  it('runs its Python', async () => {
    const program = [SMALL_TIMM, ...all('python')].join('\n');
    expect(await run(PYTHON, '-c', program)).toContain('train/loss');
  });

  it.each(shellBlocks)('runs %s', async (block) => {
    printed.push(await run('sh', '-e', '-c', block));
  });

  it('has led to the tables that it describes', () => {
    const row = (method) => `\\s*${method}( +[\\d.]+ ± [\\d.]+){2}\\n`;
    const rows = ['source', 'bn-adapt', 'tent'].map(row).join('');
    expect(printed.join('')).toMatch(new RegExp(`method +1 +3\\n${rows}`));
    expect(printed.join('')).toMatch(/severity +finished\n.*\n.*\n"shiftwork export JOB/);
    expect(readFileSync(join(folder, 'table.tex'), 'utf8')).toMatch(
      /\\toprule.*\\textbf|\\mathbf/s,
    );
  });

  const runByShell = (name) => shellBlocks.some((block) => block.includes(`run ${name}`));

  it.each(Object.keys(SPECS).filter((name) => !runByShell(name)))('runs %s', async (name) => {
    const spec = saved[name];
    const needsStack = spec.kind === 'sweep' || spec.inputs?.code;
    const job = await (needsStack
      ? stack.run(await uploadInputs(stack.client, spec, folder))
      : runWithoutStack(spec, folder));
    expect(job.error ?? null).toBeNull();
    expect(Object.keys(job.summary)).toEqual(expect.arrayContaining(SPECS[name].gives));
  });
});
