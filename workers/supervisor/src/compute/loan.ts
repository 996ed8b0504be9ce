import type { Outcome, TaskOrder } from '@shiftwork/protocol';
import { whenAborted, type Work } from '../leases/work';
import { runnerAssignment, supervisorCalls } from './calls';
import type { LocalLoans } from './local-loans';
import { ParcelPost } from './parcel-post';
import type { RunnerProcess } from './runner-process';

/** Runs another attempt's tasks in a runner that keeps the model loaded, until it is told to stop. */
export async function serveLoan(
  work: Work,
  runner: RunnerProcess,
  localLoans: LocalLoans,
): Promise<Outcome> {
  const { api, assignment } = work;
  whenAborted(work.yielding, () => void runner.kill());
  const peer = await runner.connect(supervisorCalls(work));
  await peer.joinAttempt(runnerAssignment(work));

  const post = new ParcelPost(work);
  const taken = new Set<number>();
  const serve = async (order: TaskOrder) => {
    taken.add(order.number);
    const reply = await peer.runTask(order);
    await api.reply(await post.sendReply(reply));
  };
  const serveNewOrders = async () => {
    const orders = await api.openOrders();
    await Promise.all(orders.filter(({ number }) => !taken.has(number)).map(serve));
  };
  const failed = new Promise<never>((_, reject) => {
    const wake = () => void serveNewOrders().catch(reject);
    work.onWake(wake);
    wake();
  });
  localLoans.set(assignment.lease, peer.runTask);
  return Promise.race([failed, runner.died]).finally(() => localLoans.delete(assignment.lease));
}
