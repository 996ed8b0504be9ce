import { count } from '@shiftwork/protocol';
import { z } from 'zod';
import { defineAdapter } from '../adapter';
import { KERNELS, LaplacianSolver } from '../parts/laplacian';
import { requireHead } from '../parts/views';
import { corrected, type Hosts } from '../parts/wrapping';

/** "Parameter-free Online Test-time Adaptation" */
export const lame = (hosts: Hosts) =>
  defineAdapter({
    name: 'lame',
    description: "Corrects a batch's predictions so that rows with similar features agree.",
    options: {
      host: hosts.option('source'),
      kernel: z.enum(KERNELS).default('knn').describe('How similarity is measured.'),
      k: count.default(5).describe('The neighbours of knn, or the one that scales rbf.'),
    },
    create({ host, kernel, k }, context) {
      requireHead(context.classifier);
      const solver = new LaplacianSolver(context.device);
      return corrected(hosts.create(host, context), async ({ logits, view }) =>
        solver.refine(logits, await solver.affinityOf(view.features, kernel, k)),
      );
    },
  });
