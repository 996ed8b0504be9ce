import type { Dataset } from '@shiftwork/data';
import type {
  Model,
  Parameter,
  Tensor,
  Traced,
  Value,
  Weights,
  WeightValues,
} from '@shiftwork/engine';
import type { Batch, Classifier } from '@shiftwork/learning';
import type { Random } from '@shiftwork/random';
import type { Penalties, Teaching } from './methods';

/** A batch, with the text encoder's inputs where there is one. */
export type Examples = Batch & { texts: Tensor[] };

/** How one sort of model learns. Batch norm always keeps its stored statistics. */
export interface Form {
  /** All that could be trained, with the values to start from. */
  parameters: readonly Parameter[];
  original: Weights;
  data: Dataset;
  read(data: Dataset, rows: number[], random: Random): Promise<Examples>;
  /** One line for each row, which no other row affects. The losses need nothing else. */
  encode(examples: Traced<Examples>, weights: WeightValues): Value;
  fit(encoded: Value, labels: Value): Value;
  distil(teacher: Value, student: Value, along: Teaching['distil']): Value;
  penalty?(weights: WeightValues, penalties: Penalties): Value;
}

/** What some weights make. */
export interface Tuned {
  classifier: Classifier;
  clip?: { encoder: Classifier; textEncoder: Model; logitScale: number };
}
