import { z } from 'zod';
import { metricPointSchema } from './events';

export const curveSchema = z
  .object({
    key: z.string(),
    steps: z.array(z.number()),
    values: z.array(metricPointSchema.shape.value),
    isThinned: z.boolean().describe('Whether points were left out.'),
  })
  .meta({ id: 'Curve' });

/** One metric's points in the order of their steps, few enough to draw. */
export type MetricCurve = z.output<typeof curveSchema>;
