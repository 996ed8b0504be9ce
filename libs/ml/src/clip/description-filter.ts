import type { Classes } from '@shiftwork/datasets';
import type { Row } from '@shiftwork/job-runtime';
import { at, range } from '@shiftwork/util';
import { dot } from '../linalg/matrices';
import type { Warn } from '../models/fit-data';
import type { ClassTexts, Description } from './texts/class-texts';
import { unit, type Vector } from './vectors';

interface Scored extends Description {
  position: number;
  score: number;
  isDuplicate: boolean;
}

interface Filtered {
  /** For each class, its kept unit vectors, from the best down. */
  kept: Vector[][];
  /** Every description, with its score and whether it was kept. */
  table: Row[];
}

/** Equation 2 of SAFT's paper: each description's cosine with its class's bare name. */
function scoreAll(candidates: Description[], name: Vector): Scored[] {
  const keys = candidates.map(({ text, vector }) => text ?? vector.join());
  const direction = unit(name);
  return candidates.map(({ text, vector }, position) => ({
    text,
    position,
    vector: unit(vector),
    score: dot(unit(vector), direction),
    isDuplicate: keys.indexOf(at(keys, position)) < position,
  }));
}

/** Equation 3. The sort is stable, so ties keep the file's order. A class with too few keeps none. */
function choose(scored: Scored[], keep: number): Scored[] {
  const distinct = scored.filter(({ isDuplicate }) => !isDuplicate);
  const ranked = distinct.toSorted((first, second) => second.score - first.score);
  return ranked.length < keep ? [] : ranked.slice(0, keep);
}

function rowsOf(name: string, scored: Scored[], chosen: Scored[]): Row[] {
  const whyDropped = chosen.length === 0 ? 'too few' : 'low score';
  return scored.map((each) => {
    const { position, text, score, isDuplicate } = each;
    const rank = chosen.indexOf(each) + 1;
    const reason = isDuplicate ? 'duplicate' : whyDropped;
    const result = rank > 0 ? { kept: true, rank } : { kept: false, reason };
    return { class: name, position, description: text, score, ...result };
  });
}

/** Keeps the descriptions that lie closest to their class's bare name. */
export async function filterDescriptions(
  texts: ClassTexts,
  { classes, vectors: prompts }: { classes: Classes; vectors: readonly Vector[] },
  keep: number,
  warn: Warn,
): Promise<Filtered> {
  const names = await texts.names(classes);
  const candidates = await texts.descriptions(classes);
  const scored = candidates.map((own, label) => scoreAll(own, at(names, label)));
  const chosen = scored.map((own) => choose(own, keep));
  const lacking = classes.names.filter((_, label) => at(chosen, label).length === 0);
  if (lacking.length > 0) {
    const fault = `These classes have fewer than ${keep} different descriptions`;
    warn(`${fault}, so their template stands in: ${lacking.join(', ')}.`);
  }
  return {
    kept: chosen.map((own, label) =>
      range(keep).map((rank) => own[rank]?.vector ?? at(prompts, label)),
    ),
    table: classes.names.flatMap((name, label) =>
      rowsOf(name, at(scored, label), at(chosen, label)),
    ),
  };
}
