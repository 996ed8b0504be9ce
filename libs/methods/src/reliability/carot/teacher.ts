import type { Teaching } from './methods';

/** The published run has 25,000 steps, and both its warm-up and its teacher's period are 500. */
export function fiftiethOf(steps: number): number {
  return Math.max(1, Math.round(steps / 50));
}

/** A teacher that moves more often stays too near the student to teach it. */
export const SHORTEST_USEFUL_PERIOD = 5;

/** When the teacher moves towards the student, and how far. Steps count from 0. */
export class TeacherSchedule {
  readonly period: number;

  constructor(
    private readonly teaching: Pick<Teaching, 'teacherEvery' | 'teacherMomentum' | 'ramp'>,
    private readonly steps: number,
  ) {
    this.period = teaching.teacherEvery ?? fiftiethOf(steps);
  }

  /** How much of itself the teacher keeps after a step. */
  momentumAfter(step: number): number {
    if (step % this.period !== 0) {
      return 1;
    }
    const [first, last] = this.teaching.teacherMomentum;
    const rising = this.teaching.ramp * this.steps;
    return step < rising ? first + ((last - first) * step) / rising : last;
  }
}
