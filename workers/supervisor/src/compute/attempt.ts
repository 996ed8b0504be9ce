import type { Outcome } from '@shiftwork/protocol';
import { whenAborted, type Work } from '../work';
import { runnerAssignment, supervisorCalls } from './calls';
import type { LocalLoans } from './local-loans';
import { PayloadTransport } from './payload-transport';
import { RemoteLoans } from './remote-loans';
import type { RunnerProcess } from './runner-process';

/** Runs a compute job's attempt in a runner. */
export async function runAttempt(
  work: Work,
  runner: RunnerProcess,
  localLoans: LocalLoans,
): Promise<Outcome> {
  const finished = new AbortController();
  const transport = new PayloadTransport(work);
  let listening: Promise<void> | undefined;
  work.files.prefetch(Object.values(work.assignment.files));
  runner.output.onLine = (stream, line) => work.reporter.log(stream, line);
  const peer = await runner.connect({
    ...supervisorCalls(work, transport),
    wantHelpers(count) {
      // It ends only with the attempt, or with its lease, which stops the runner.
      listening ??= work.api
        .listen((message) => remoteLoans.receive(message), finished.signal)
        .catch(() => {});
      return work.api.wantHelpers(count);
    },
    async dispatch(loan, orders) {
      const runTask = localLoans.get(loan);
      if (!runTask) {
        return remoteLoans.dispatch(
          loan,
          await Promise.all(orders.map((order) => transport.sendOrder(order))),
        );
      }
      for (const order of orders) {
        // If the helper dies its loan ends, and the server tells the attempt of that.
        runTask(order)
          .then(peer.receiveReply)
          .catch(() => {});
      }
    },
  });
  const remoteLoans: RemoteLoans = new RemoteLoans(work.api, {
    onHelpers: (helpers) => void peer.setHelpers(helpers).catch(() => {}),
    onReply: (reply) => void peer.receiveReply(reply).catch(() => {}),
  });
  whenAborted(work.yielding, () => {
    if (!finished.signal.aborted) {
      peer.stopAtCheckpoint().catch(() => {});
      setTimeout(() => void runner.kill(), 1000 * work.settings.graceSeconds).unref();
    }
  });
  try {
    return await peer.runAttempt(runnerAssignment(work));
  } finally {
    finished.abort();
  }
}
