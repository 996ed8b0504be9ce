import { entry, sumOf } from '@shiftwork/protocol';
import type { Attack } from '../attacks/attack';
import type { Bench, Verdicts } from './bench';
import { passedAll } from './scores';

// The signs are those of "Obfuscated Gradients Give a False Sense of Security".

/** A model that keeps less of its clean accuracy under attack is an ordinary one. */
const ROBUST_SHARE = 0.1;

const MASKED = 'Its gradients may be masked, so trust only the worst case.';

const countOf = (passed: boolean[]) => sumOf(passed.map(Number));

/** By McNemar's test at 95%, one-sided, so that a few lucky images raise no alarm. */
function isLower(first: boolean[], second: boolean[]): boolean {
  const differing = first.filter((passed, row) => passed !== second[row]).length;
  return countOf(second) - countOf(first) > 1.645 * Math.sqrt(differing);
}

/** Attacks that should be the weaker ones, but are not. */
function upsets(attacks: Bench['attacks'], verdicts: Verdicts, prefix: string): string[] {
  const survivors = (...accesses: Attack['access'][]) => {
    const labels = [...attacks].filter(([, { access }]) => accesses.includes(access));
    const tests = labels.map(([label]) => entry(verdicts, prefix + label));
    return tests.length > 0 ? passedAll(tests) : undefined;
  };
  const beats = (first?: boolean[], second?: boolean[]) =>
    first && second && isLower(first, second);
  const signs: string[] = [];
  if (beats(survivors('black-box'), survivors('one-step', 'iterative'))) {
    signs.push('Square, which has no gradients, beats the white-box attacks');
  }
  if (beats(survivors('one-step'), survivors('iterative'))) {
    signs.push('One gradient step beats many');
  }
  return signs;
}

function warningsOfDefence(name: string, bench: Bench, verdicts: Verdicts): string[] {
  const adaptive = verdicts[`${name}/adaptive`];
  if (!adaptive) {
    return [`No attack knew of "${name}", so its scores overstate it. Set params.adaptive.`];
  }
  const signs = upsets(bench.attacks, verdicts, `${name}/adaptive/`);
  if (isLower(entry(verdicts, `${name}/transfer`), adaptive)) {
    signs.push('Attacks on the bare model beat adaptive ones');
  }
  return signs.map((sign) => `${sign} against "${name}". ${MASKED}`);
}

/** Reasons to doubt a data set's scores. `verdicts` includes the worst cases. */
export function warningsOf(bench: Bench, verdicts: Verdicts, flatRows: number): string[] {
  const warnings = upsets(bench.attacks, verdicts, '').map(
    (sign) => `${sign} against the model. ${MASKED}`,
  );
  if (flatRows > 0) {
    const fault = `The model's gradient is zero at ${flatRows} correctly classified images`;
    warnings.push(`${fault}, where gradient attacks are blind. Compare "cw" and "square".`);
  }
  const isOrdinary =
    countOf(entry(verdicts, 'worst')) < ROBUST_SHARE * countOf(entry(verdicts, 'clean'));
  for (const [name, { defence }] of bench.guards) {
    warnings.push(...warningsOfDefence(name, bench, verdicts));
    if (defence.needsRobustModel && isOrdinary) {
      const fault = `"${name}" helps models that are already robust, and this one is not`;
      warnings.push(`${fault}. Train it with "adversarial.finetune" first.`);
    }
  }
  return warnings.map((warning) => `${bench.dataset.name}: ${warning}`);
}
