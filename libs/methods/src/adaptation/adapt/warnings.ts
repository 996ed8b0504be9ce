import { groupBy, sumOf } from '@shiftwork/protocol';
import type { Adapter } from '../adapter';
import type { Outcome } from './outcome';

/** Fewer rows than this say too little of how a run ended. */
const LEAST_ROWS = 100;
const SERIOUS_LOSS = 0.05;
const LEAST_RESETS = 5;

const GENTLER = 'Lower its learning rate, or wrap it in asr or rdumb.';

export function warningsOf(outcome: Outcome, source: Outcome, { learner }: Adapter): string[] {
  const found = [
    findCollapse(outcome, source),
    findRestlessness(outcome),
    learner && findIdleness(outcome),
  ];
  return found.flatMap((fault) => (fault ? [`"${outcome.method}" ${fault}`] : []));
}

function findCollapse(outcome: Outcome, source: Outcome): string | undefined {
  const rows = outcome.finalRows;
  if (rows.some((row) => outcome.valueAt('predicted', row) < 0)) {
    return `has diverged: its logits are NaN. ${GENTLER}`;
  }
  if (rows.length < LEAST_ROWS) {
    return undefined;
  }
  const [own, unadapted] = [outcome.accuracyOn(rows), source.accuracyOn(rows)];
  const [classes, usual] = [effectiveClasses(outcome, rows), effectiveClasses(source, rows)];
  // Predictions are right to bunch where the labels do.
  if (classes < Math.max(usual / 2, Math.sqrt(usual)) && !(own >= unadapted)) {
    const spreads = `${classes.toFixed(1)} classes, and the unadapted model's over ${usual.toFixed(1)}`;
    return `has collapsed: in the last third its predictions spread over ${spreads}. ${GENTLER}`;
  }
  // The second bound is three standard errors, or more, of an accuracy.
  if (unadapted - own > Math.max(SERIOUS_LOSS, 1.5 / Math.sqrt(rows.length))) {
    const scores = `${own.toFixed(3)}, against ${unadapted.toFixed(3)}`;
    return `ends below the unadapted model: its accuracy in the last third is ${scores}.`;
  }
  return undefined;
}

/** How many equally frequent classes would give the predictions' entropy. */
function effectiveClasses(outcome: Outcome, rows: number[]): number {
  const groups = groupBy(rows, (row) => outcome.valueAt('predicted', row));
  const shares = [...groups.values()].map(({ length }) => length / rows.length);
  return Math.exp(-sumOf(shares.map((share) => share * Math.log(share))));
}

function findRestlessness({ resets, entries }: Outcome): string | undefined {
  const cure = 'For asr, lower "alpha0". For sar, lower "resetBelow".';
  const isRestless = resets >= Math.max(LEAST_RESETS, entries.length / 2);
  return isRestless
    ? `reset after ${resets} of ${entries.length} batches, so it can hardly learn. ${cure}`
    : undefined;
}

function findIdleness({ entries, resets }: Outcome): string | undefined {
  const cure = 'Loosen its filters, or give it larger batches or a longer stream.';
  const isIdle = resets === 0 && !entries.some(({ hasLearned }) => hasLearned);
  return isIdle ? `took no step, as it never had rows to learn from. ${cure}` : undefined;
}
