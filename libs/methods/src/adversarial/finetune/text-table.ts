import {
  expand,
  matMul,
  mean,
  mul,
  neg,
  reshape,
  sum,
  take,
  transpose,
  type Value,
} from '@shiftwork/engine';
import { crossEntropy, hits } from '@shiftwork/learning';
import { at } from '@shiftwork/protocol';
import { matrixOf, meanVector, unitAlong, type Vector } from '../../zero-shot/vectors';

/** Several unit vectors for each class. Each rank is a classifier of its own. */
export class TextTable {
  private readonly ranks: number;
  private readonly columns: Value;
  private readonly centers: Value;

  constructor(
    private readonly byClass: readonly (readonly Vector[])[],
    private readonly logitScale: number,
  ) {
    this.ranks = at(byClass, 0).length;
    const byRank = at(byClass, 0).flatMap((_, rank) => byClass.map((own) => at(own, rank)));
    this.columns = transpose(matrixOf(byRank));
    this.centers = matrixOf(byClass.map(meanVector));
  }

  /** [rows x ranks, classes], with each row's ranks together. */
  logits(embeddings: Value): Value {
    const cosines = matMul(unitAlong(embeddings, 1), this.columns);
    return reshape(mul(cosines, this.logitScale), [-1, this.byClass.length]);
  }

  /** The mean of the ranks' losses, which is not the loss of their mean. */
  crossEntropy(embeddings: Value, labels: Value): Value {
    return mean(crossEntropy(this.logits(embeddings), this.forEachRank(labels)));
  }

  /** Minus the mean cosine with the label's own vectors. */
  cosineLoss(embeddings: Value, labels: Value): Value {
    return neg(mean(sum(mul(unitAlong(embeddings, 1), this.centerOf(labels)), { axes: [1] })));
  }

  accuracy(embeddings: Value, labels: Value): Value {
    return mean(hits(this.logits(embeddings), this.forEachRank(labels)));
  }

  /** The mean of each label's vectors. */
  centerOf(labels: Value): Value {
    return take(this.centers, 0, labels);
  }

  private forEachRank(labels: Value): Value {
    return reshape(expand(reshape(labels, [-1, 1]), [labels.size, this.ranks]), [-1]);
  }
}
