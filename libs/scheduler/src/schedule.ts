import { range } from '@shiftwork/protocol';
import { serves } from './booking';
import { Ledger } from './ledger';
import { lend, recall, recallSurplus } from './lending';
import { explainWait } from './reasons';
import type { ClusterState, Plan, WaitingJob } from './state';

/** Decides what starts where. Jobs come before loans, and higher priorities before lower ones. */
export function schedule({ workers, waiting, borrowers }: ClusterState): Plan {
  const plan: Plan = { placements: [], recalls: [], reasons: new Map() };
  // Work that needs no GPU should leave the threads of GPU machines free.
  const ledgers = workers
    .map((worker) => new Ledger(worker))
    .sort((first, second) => first.machine.gpus.length - second.machine.gpus.length);
  const machines = workers.map(({ machine }) => machine);
  recallSurplus(ledgers, borrowers, plan);
  for (const job of waiting.toSorted((first, second) => second.priority - first.priority)) {
    const serving = ledgers.filter(({ machine }) => serves(machine, job));
    if (!place(job, serving, plan)) {
      const isPromised = makeRoom(job, serving, plan);
      plan.reasons.set(job.job, isPromised ? 'A slot is being freed.' : explainWait(machines, job));
    }
  }
  lend(ledgers, borrowers, plan);
  return plan;
}

function place({ job, resources }: WaitingJob, ledgers: Ledger[], plan: Plan): boolean {
  for (const ledger of ledgers) {
    const booking = ledger.fitNow(resources);
    if (booking) {
      ledger.add(booking);
      plan.placements.push({ job, role: 'attempt', worker: ledger.id, booking });
      return true;
    }
  }
  return false;
}

/** Takes back as few of one worker's loans as let the job fit, and keeps the room for it. */
function makeRoom({ resources }: WaitingJob, ledgers: Ledger[], plan: Plan): boolean {
  for (const ledger of ledgers) {
    const { loans } = ledger;
    for (const count of range(loans.length + 1)) {
      const ending = loans.slice(0, count);
      const booking = ledger.fitLater(resources, ending);
      if (booking) {
        ending.forEach((loan) => recall(loan, plan));
        ledger.add(booking);
        return true;
      }
    }
  }
  return false;
}
