// One job of FedAvg with ResNet-20, on one slot and on two. Two cores that share hardware cannot
// double anything, so two whole jobs side by side show the most that the machine allows.
import { entry, meanOf } from '@shiftwork/protocol';
import { printRow } from '../setting';
import { runJob, secondsOf, withStack } from '../stack';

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

const [one, two] = [await runOn(1), await runOn(2)];
if (entry(one.outputs, 'model').sha256 !== entry(two.outputs, 'model').sha256) {
  throw new Error('The two jobs trained different models.');
}
const pair = await Promise.all([runOn(1), runOn(1)]);
const secondsInPair = meanOf(pair.map(secondsOf));

printRow('Seconds on one slot', 'On two', 'Speed-up', 'Side by side', "The machine's limit");
const speedUp = secondsOf(one) / secondsOf(two);
const limit = (2 * secondsOf(one)) / secondsInPair;
printRow(
  ...[secondsOf(one), secondsOf(two), speedUp, secondsInPair, limit].map((value) =>
    value.toFixed(2),
  ),
);
