// One job of FedAvg with ResNet-20, on one slot and on two.
import { entry } from '@shiftwork/protocol';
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
printRow('Seconds on one slot', 'On two', 'Speed-up');
printRow(secondsOf(one), secondsOf(two), (secondsOf(one) / secondsOf(two)).toFixed(2));
