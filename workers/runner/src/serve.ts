import type { Implementation } from '@shiftwork/kit';
import { connectPeer, type RunnerCalls, type SupervisorCalls } from '@shiftwork/protocol';
import { Attempt } from './attempt';
import { Loan } from './loan';
import { openSession } from './session';

/** Makes this process a runner for the supervisor that forked it. */
export function serve(implementations: Implementation[]): void {
  let attempt: Attempt | undefined;
  let loan: Loan | undefined;
  let mustYield = false;

  const calls: RunnerCalls = {
    runAttempt(assignment) {
      attempt = new Attempt(openSession(assignment, supervisor, implementations, () => mustYield));
      return attempt.run();
    },
    joinAttempt(assignment) {
      loan = new Loan(openSession(assignment, supervisor, implementations, () => false));
    },
    runTask: (order) => loan?.run(order) ?? Promise.reject(new Error('No attempt was joined')),
    receiveNews: (news) => attempt?.helpers.receive(news),
    receiveReply: (reply) => attempt?.helpers.receiveReply(reply),
    stopAtCheckpoint() {
      mustYield = true;
    },
  };
  const supervisor = connectPeer<SupervisorCalls, RunnerCalls>(
    {
      send: (message) => process.send?.(message),
      listen: (receive) => process.on('message', receive),
    },
    calls,
  );
  process.on('disconnect', () => process.exit(1));
  process.send?.('loaded');
}
