import { z } from 'zod';

// zod tries `eval` as it defines its first schema, which the page's security policy reports.
z.config({ jitless: true });
