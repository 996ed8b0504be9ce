import type { FanOutNews, NewsQuery, Outcome } from '@shiftwork/protocol';
import { whenAborted, type Work } from '../leases/work';
import { runnerAssignment, supervisorCalls } from './calls';
import type { LocalLoans } from './local-loans';
import type { RunnerProcess } from './runner-process';

/** Runs a compute job's attempt in a runner. */
export async function runAttempt(
  work: Work,
  runner: RunnerProcess,
  localLoans: LocalLoans,
): Promise<Outcome> {
  const finished = new AbortController();
  const { promise: wantsHelp, resolve: onHelpWanted } = deferred();
  runner.output.onLine = (stream, line) => work.reporter.log(stream, line);
  const calls = supervisorCalls(work);
  const peer = await runner.connect({
    ...calls,
    wantHelpers(count) {
      onHelpWanted();
      return work.api.wantHelpers(count);
    },
    async dispatch(loan, orders) {
      const runTask = localLoans.get(loan);
      if (!runTask) {
        return calls.dispatch(loan, orders);
      }
      for (const order of orders) {
        // If the helper dies its loan ends, and the attempt hears of that as news.
        runTask(order)
          .then(peer.receiveReply)
          .catch(() => {});
      }
    },
  });
  whenAborted(work.yielding, () => {
    peer.stopAtCheckpoint().catch(() => {});
    setTimeout(() => void runner.kill(), 1000 * work.settings.graceSeconds).unref();
  });
  const relaying = wantsHelp.then(() => relayNews(work, peer.receiveNews, finished.signal));
  try {
    return await Promise.race([peer.runAttempt(runnerAssignment(work)), relaying]);
  } finally {
    finished.abort();
  }
}

/** Tells the runner of its helpers and their replies, until the signal makes it throw. */
async function relayNews(
  { api }: Work,
  deliver: (news: FanOutNews) => Promise<void>,
  finished: AbortSignal,
): Promise<never> {
  let known: NewsQuery = { loans: [], received: [] };
  while (true) {
    const news = await api.awaitNews(known, AbortSignal.any([finished]));
    // Not awaited: the runner may be busy, and more replies can be fetched meanwhile.
    deliver(news).catch(() => {});
    const loans = news.helpers.map(({ loan }) => loan);
    known = { loans, received: news.replies.map(({ number }) => number) };
  }
}

function deferred() {
  let resolve = () => {};
  const promise = new Promise<void>((settle) => (resolve = settle));
  return { promise, resolve };
}
