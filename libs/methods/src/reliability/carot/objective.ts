import { add, mul, type Traced, type Value, type WeightValues } from '@shiftwork/engine';
import type { TrainingAttack } from '../../adversarial/finetune/objective';
import type { Examples, Form } from './form';
import type { Restraints } from './methods';
import { underPrefix } from './weights';

/** The teacher's tensors lie beside the student's, under this prefix. */
export const TEACHER = 'shiftwork.teacher.';

/** A batch as the student encodes it, and as a teacher does whose targets count. */
export interface Encoded {
  student: Value;
  teacher?: Value;
}

export type Terms = { loss: Value } & Record<string, Value>;

/** CaRot's loss: fitting the labels, plus lambda times the divergence from the teacher. */
export class CarotLoss {
  constructor(
    private readonly form: Form,
    private readonly restraints: Restraints,
    private readonly attack?: TrainingAttack,
  ) {}

  encode(given: Traced<Examples>, weights: WeightValues): Encoded {
    const { form } = this;
    const examples = this.attacked(given, weights);
    const student = form.encode(examples, weights);
    return this.restraints.teaching?.lambda
      ? { student, teacher: form.encode(examples, underPrefix(TEACHER, weights)) }
      : { student };
  }

  ofBatch({ student, teacher }: Encoded, labels: Value): Terms {
    const { teaching } = this.restraints;
    const fit = this.form.fit(student, labels);
    if (!teacher || !teaching) {
      return { loss: fit };
    }
    const distillation = this.form.distil(teacher, student, teaching.distil);
    return {
      loss: add(fit, mul(teaching.lambda, distillation)),
      classification: fit,
      distillation,
    };
  }

  /** Adds what the weights themselves cost. */
  penalized(terms: Terms, weights: WeightValues): Terms {
    const { penalties } = this.restraints;
    const penalty = penalties && this.form.penalty?.(weights, penalties);
    return penalty ? { ...terms, loss: add(terms.loss, penalty), penalty } : terms;
  }

  private attacked(examples: Traced<Examples>, weights: WeightValues): Traced<Examples> {
    const { form, attack } = this;
    const lossAt = (inputs: Value) =>
      form.fit(form.encode({ ...examples, inputs }, weights), examples.labels);
    return attack ? { ...examples, inputs: attack.climb(lossAt, examples.inputs, 0) } : examples;
  }
}
