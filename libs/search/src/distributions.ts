// @ts-expect-error The package ships no types.
import untyped from 'jstat';

interface Distributions {
  normal: Record<'inv' | 'cdf', (at: number, mean: number, deviation: number) => number>;
  beta: { inv(probability: number, a: number, b: number): number };
  studentt: { inv(probability: number, degreesOfFreedom: number): number };
}

export const { normal, beta, studentt } = untyped as Distributions;
