import { defineAdapter } from '../adapter';
import { filterList, filters } from '../parts/filters';
import { selfTraining } from '../parts/self-training';
import { Student } from '../parts/student';
import { trainingOptions } from '../parts/trained';

/** "Tent: Fully Test-time Adaptation by Entropy Minimization" */
export const tent = defineAdapter({
  name: 'tent',
  description: "After each batch, one step on the norm layers' scales and shifts lowers entropy.",
  options: { ...trainingOptions('norms'), filters: filterList },
  create: (options, context) =>
    selfTraining(context, new Student(context, options), {
      filters: options.filters.map((chosen) => filters.create(chosen)),
    }),
});
