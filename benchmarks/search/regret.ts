// Compares the samplers with Optuna's TPE. It fails if ours does worse on Branin or Hartmann-6.
// Usage: SHIFTWORK_PYTHON=python-with-optuna npx tsx benchmarks/search/regret.ts
import { execFileSync, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { at, chunk, range } from '@shiftwork/protocol';
import { Random } from '@shiftwork/random';
import { medianOf, type Observation, rangeSchema, samplers, Space } from '@shiftwork/search';
import { PYTHON } from '../setting';
import { FUNCTIONS, type TestFunction } from './functions';

const TRIALS = 100;
const SEEDS = range(30);
const GUARDED = ['Branin', 'Hartmann-6'];

function ownLosses(name: string, target: TestFunction, seed: number): number[] {
  const ranges = target.bounds.map(([min, max]) => rangeSchema.parse({ min, max, type: 'real' }));
  const space = new Space(Object.fromEntries(ranges.entries()));
  const sampler = samplers.create(samplers.schema.parse(name), {
    space,
    random: Random.keyed(seed),
  });
  const history: Observation[] = [];
  return range(TRIALS).map((trial) => {
    const position = at(
      sampler.suggest(trial, () => history),
      0,
    );
    const loss = target.at(Object.values(space.pointAt(position)).map(Number));
    history.push({ position, state: 'complete', loss });
    return loss;
  });
}

async function optunaLosses(target: TestFunction): Promise<number[][]> {
  const script = fileURLToPath(new URL('optuna_peer.py', import.meta.url));
  const peer = spawn(PYTHON, [script, JSON.stringify([target.bounds, TRIALS, SEEDS])], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const losses: number[] = [];
  for await (const line of createInterface(peer.stdout)) {
    losses.push(target.at(JSON.parse(line) as number[]));
    peer.stdin.write(`${losses.at(-1)}\n`);
  }
  if (losses.length !== TRIALS * SEEDS.length) {
    throw new Error('Optuna did not finish its trials.');
  }
  return chunk(losses, TRIALS);
}

function medianRegret(runs: number[][], { minimum }: TestFunction): number {
  return Number(medianOf(runs.map((losses) => Math.min(...losses) - minimum)).toPrecision(3));
}

const version = execFileSync(PYTHON, ['-c', 'import optuna; print(optuna.__version__)']);
console.log(
  `Median regret after ${TRIALS} trials over ${SEEDS.length} seeds. Optuna ${String(version).trim()}.`,
);
const table: Record<string, Record<string, number>> = {};
for (const [title, target] of Object.entries(FUNCTIONS)) {
  const own = (name: string) =>
    medianRegret(
      SEEDS.map((seed) => ownLosses(name, target, seed)),
      target,
    );
  const optuna = medianRegret(await optunaLosses(target), target);
  const tpe = own('tpe');
  table[title] = { tpe, optuna, sobol: own('sobol'), random: own('random') };
  if (GUARDED.includes(title) && tpe > optuna) {
    process.exitCode = 1;
  }
}
console.table(table);
