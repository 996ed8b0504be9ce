import type { Tensor, Value } from '@shiftwork/engine';
import type { Row, Surroundings } from '@shiftwork/kit';
import type { Classifier } from '@shiftwork/learning';
import { methodDefiner } from '@shiftwork/protocol';
import type { Random } from '@shiftwork/random';
import type { Reading } from '../network/readings';

/** What a method says of one row. */
export interface Judgement {
  /** Higher for familiar rows. */
  score: number;
  /** What the threshold applies to, where that is not the score. */
  decisive?: number;
  /** A reason to reject the row whatever the threshold. */
  veto?: string;
  /** The class, where the method chooses one of its own. */
  predicted?: number;
  /** Listed for each row, and averaged in the summary. */
  measures?: Record<string, number>;
  /** Only listed. */
  notes?: Row;
  /** What `follow` will need of the row. */
  vectors?: Float32Array[];
}

/** The inputs that a method may be fitted on. Neither holds unfamiliar rows. */
export const ROLES = ['reference', 'validation'] as const;
export type Role = (typeof ROLES)[number];

export interface Examples<Read extends string> {
  seen: Record<Read, Tensor>;
  /** Empty where the data has none. */
  labels: number[];
  /** Each row's number in its file. */
  origins: number[];
}

export interface Study<Read extends string> {
  examples: (role: Role) => Examples<Read>;
  random: Random;
}

export interface StreamBatch {
  judgements: Judgement[];
  /** Known only in a test, where it serves to measure the method. */
  isFamiliar?: boolean[];
}

export interface FollowedBatch {
  judgements: Judgement[];
  measures: Record<string, number>;
}

/** A way to score rows by what one shared forward pass shows. Its state is plain data. */
export interface Detector<Read extends string = string, State = unknown> {
  reads: Record<Read, Reading>;
  needs?: Partial<Record<Role, 'rows' | 'labels'>>;
  /** It keeps the reference rows, so that each of those would be its own neighbour. */
  remembers?: boolean;
  /** One that its options fix. Otherwise it is set on familiar rows. */
  threshold?: number;
  /** It is told which rows are familiar, so it is a bound and cannot be deployed. */
  isOracle?: boolean;
  fit?(study: Study<Read>): Promise<State>;
  judge(seen: Record<Read, Tensor>, state: State): Promise<Judgement[]>;
  /** The score as a float32 graph, where it is one. */
  express?(seen: Record<Read, Value>, state: State): Value;
  /** Revises the judgements of a stream, batch by batch, by what it has seen so far. */
  follow?(stream: StreamBatch[]): Promise<FollowedBatch[]>;
}

export interface DetectorContext extends Pick<Surroundings, 'device' | 'warn'> {
  classifier: Classifier;
}

export const defineDetector = methodDefiner<DetectorContext, Detector>();

/** Checks a detector's parts against each other, before their types are forgotten. */
export function detectorOf<Read extends string, State>(parts: Detector<Read, State>): Detector {
  return parts;
}
