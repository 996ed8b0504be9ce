import { type Booking, groupBy } from '@shiftwork/protocol';
import { serves } from './booking';
import type { Ledger } from './ledger';
import type { Borrower, LeaseState, Placement, Plan } from './state';

export function recall(loan: LeaseState, plan: Plan): void {
  loan.isStopping = true;
  plan.recalls.push(loan.id);
}

/** Takes back the loans that their jobs no longer want. */
export function recallSurplus(ledgers: Ledger[], borrowers: Borrower[], plan: Plan): void {
  const wanted = new Map(borrowers.map((borrower) => [borrower.job, borrower.wanted]));
  for (const [job, loans] of loansByJob(ledgers)) {
    loans.slice(wanted.get(job) ?? 0).forEach((loan) => recall(loan, plan));
  }
}

/** Hands out the idle slots one at a time, each to the borrower that has fewest. */
export function lend(ledgers: Ledger[], borrowers: Borrower[], plan: Plan): void {
  const existing = loansByJob(ledgers);
  let hopeful = borrowers.map((borrower) => {
    return { borrower, held: existing.get(borrower.job)?.length ?? 0 };
  });
  for (let level = 0; hopeful.length > 0; level += 1) {
    hopeful = hopeful.filter(({ borrower, held }) => {
      if (level >= borrower.wanted) {
        return false;
      }
      const loan = held > level ? undefined : findLoan(ledgers, borrower);
      if (loan) {
        plan.placements.push(loan);
      }
      return held > level || loan !== undefined;
    });
  }
}

function loansByJob(ledgers: Ledger[]): Map<string, LeaseState[]> {
  const loans = ledgers.flatMap((ledger) => ledger.loans);
  return groupBy(loans, ({ job }) => job);
}

function findLoan(ledgers: Ledger[], borrower: Borrower): Placement | undefined {
  for (const ledger of ledgers.filter((candidate) => computesAlike(candidate, borrower))) {
    const booking = ledger.fitNow(borrower.resources);
    if (booking && providersOf(booking) === providersOf(borrower.booking)) {
      ledger.add(booking);
      return { job: borrower.job, role: 'loan', worker: ledger.id, booking };
    }
  }
  return undefined;
}

/** A task must give the same bits wherever it runs. */
function computesAlike({ machine }: Ledger, borrower: Borrower): boolean {
  const { processor, codeVersion } = borrower.machine;
  const isSame = machine.processor === processor && machine.codeVersion === codeVersion;
  return isSame && serves(machine, borrower);
}

function providersOf({ gpus }: Booking): string {
  return gpus.map(({ provider }) => provider).join();
}
