import { z } from 'zod';
import { OUTPUT_TYPES } from './outputs';

export const kindSummarySchema = z
  .object({
    name: z.string(),
    description: z.string(),
    execution: z.enum(['compute', 'command', 'controller']),
    outputs: z.record(
      z.string(),
      z.object({ type: z.enum(OUTPUT_TYPES), description: z.string() }),
    ),
    schema: z.record(z.string(), z.unknown()).describe('The JSON Schema of its specs.'),
  })
  .meta({ id: 'Kind' });

export type KindSummary = z.output<typeof kindSummarySchema>;
