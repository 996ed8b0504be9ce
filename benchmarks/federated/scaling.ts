// One job of FedAvg with ResNet-20, on one slot and on two. Two cores that share hardware cannot
// double anything, so two whole jobs side by side show the most that the machine allows.
import { parseArgs } from 'node:util';
import { at, entry, meanOf, range } from '@shiftwork/util';
import { median, printRow } from '../setting';
import { runJob, secondsOf, withStack } from '../stack';

const { values: options } = parseArgs({ options: { turns: { type: 'string', default: '3' } } });

const spec = {
  kind: 'federated.train',
  inputs: { data: 'builtin:fashion-mnist-sample' },
  params: {
    architecture: 'resnet20',
    partition: { name: 'iid', clients: 30 },
    cohort: 10,
    rounds: 16,
  },
};

const runOn = (slots: number) => withStack({ slots }, ({ client }) => runJob(client, spec));

async function takeTurn() {
  const [one, two] = [await runOn(1), await runOn(2)];
  if (entry(one.outputs, 'model').sha256 !== entry(two.outputs, 'model').sha256) {
    throw new Error('The two jobs trained different models.');
  }
  const pair = await Promise.all([runOn(1), runOn(1)]);
  const inPair = meanOf(pair.map(secondsOf));
  const alone = secondsOf(one);
  return [alone, secondsOf(two), alone / secondsOf(two), inPair, (2 * alone) / inPair];
}

function printFigures(label: string | number, figures: number[]): void {
  printRow(label, ...figures.map((figure) => figure.toFixed(2)));
}

const COLUMNS = [
  'Seconds on one slot',
  'On two',
  'Speed-up',
  'Side by side',
  "The machine's limit",
];

printRow('Turn', ...COLUMNS);
const turns: number[][] = [];
for (const turn of range(Number(options.turns))) {
  turns.push(await takeTurn());
  printFigures(turn + 1, at(turns, turn));
}
const medians = COLUMNS.map((_, column) => median(turns.map((figures) => at(figures, column))));
printFigures('Median', medians);
