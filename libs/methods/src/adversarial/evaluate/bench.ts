import { type Dataset, labelsOf, requireColumn } from '@shiftwork/data';
import { floatsOf, type Tensor } from '@shiftwork/engine';
import type { GridRow } from '@shiftwork/kit';
import { readInputs, toPredictions } from '@shiftwork/learning';
import { range } from '@shiftwork/protocol';
import type { Random, RandomKey } from '@shiftwork/random';
import type { Attack, Trial } from '../attacks/attack';
import { crossEntropyLoss } from '../attacks/losses';
import type { Shield, Target } from '../attacks/victim';
import type { Defence } from '../defences/defence';
import { rowOf, takeRows } from '../threat/rows';

const PICTURED_ROWS = 8;

export interface Guard {
  defence: Defence;
  /** Absent where no adaptive attack is wanted. */
  shield?: Shield;
}

/** All that is needed to test one data set. Attacks and guards go by their labels. */
export interface Bench {
  dataset: Dataset;
  target: Target;
  attacks: Map<string, Attack>;
  guards: Map<string, Guard>;
  random: Random;
}

/** By a test's path, such as `pgd` or `et3/adaptive/pgd`: whether each row was classified correctly. */
export type Verdicts = Record<string, boolean[]>;

export interface Findings {
  verdicts: Verdicts;
  /** The first rows, as the model saw them in each test. Only a data set's first batch has them. */
  pictures: GridRow[];
  /** Rows that are classified correctly, and at which the gradient is zero. */
  flatRows: number;
}

/** Runs every test on some rows. */
export async function examine(bench: Bench, rows: number[]): Promise<Findings> {
  return new Examination(bench, rows, await readInputs(bench.dataset, rows)).run();
}

class Examination {
  private readonly labels: number[];
  private readonly verdicts: Verdicts = {};
  private readonly pictures: GridRow[] = [];

  constructor(
    private readonly bench: Bench,
    private readonly rows: number[],
    private readonly images: Tensor,
  ) {
    this.labels = labelsOf(bench.dataset, rows);
  }

  async run(): Promise<Findings> {
    const { target, attacks, guards } = this.bench;
    const attacked = new Map<string, Tensor>();
    await this.judge('clean', this.images);
    for (const [label, attack] of attacks) {
      const points = await attack.run(target.victim(), this.trial(label));
      attacked.set(label, points);
      await this.judge(label, points);
    }
    for (const [label, guard] of guards) {
      await this.testGuard(label, guard, attacked);
    }
    return { verdicts: this.verdicts, pictures: this.pictures, flatRows: await this.countFlat() };
  }

  private async testGuard(name: string, guard: Guard, attacked: Map<string, Tensor>) {
    const { defence, shield } = guard;
    // The score is taken with draws that no attack has seen.
    const judge = async (path: string, points: Tensor) =>
      this.judge(path, await defence.apply(points, this.streams('score', path)));
    await judge(`${name}/clean`, this.images);
    for (const [label, points] of attacked) {
      await judge(`${name}/transfer/${label}`, points);
    }
    if (!shield) {
      return;
    }
    for (const [label, attack] of this.bench.attacks) {
      const path = `${name}/adaptive/${label}`;
      await judge(path, await attack.run(this.bench.target.victim(shield), this.trial(path)));
    }
  }

  private async judge(path: string, points: Tensor): Promise<void> {
    const predictions = toPredictions(await this.bench.target.predict([points]));
    this.verdicts[path] = predictions.map(({ predicted }, row) => predicted === this.labels[row]);
    if (this.rows[0] === 0) {
      const { names } = requireColumn(this.bench.dataset, 'class');
      const shown = predictions.slice(0, PICTURED_ROWS);
      this.pictures.push({
        label: path,
        images: floatsOf(takeRows(points, range(shown.length))),
        captions: shown.map(({ predicted }) => names[predicted] ?? 'NaN'),
      });
    }
  }

  private async countFlat(): Promise<number> {
    const victim = this.bench.target.victim();
    const { gradient } = await victim.read(crossEntropyLoss, this.images, this.trial('clean'));
    const isFlat = (row: number) => rowOf(gradient, row).every((value) => value === 0);
    return range(this.rows.length).filter((row) => this.verdicts.clean?.[row] && isFlat(row))
      .length;
  }

  private trial(path: string): Trial {
    return { images: this.images, labels: this.labels, randoms: this.streams('attack', path) };
  }

  private streams(...keys: RandomKey[]): Random[] {
    return this.rows.map((row) => this.bench.random.fork(...keys, row));
  }
}
