import { implement } from '@shiftwork/kit';
import { codebookKind } from './kind';
import { attack, attackChunk } from './modes/attack';
import { decompress, decompressChunk } from './modes/decompress';
import { purify, purifyChunk } from './modes/purify';
import { sample, sampleChunk } from './modes/sample';

export const diffusionCodebook = implement(codebookKind, {
  tasks: [sampleChunk, purifyChunk, decompressChunk, attackChunk],
  run(job) {
    const { params } = job;
    switch (params.mode) {
      case 'sample':
        return sample(job, params);
      case 'compress':
      case 'purify':
        return purify(job, params);
      case 'decompress':
        return decompress(job);
      case 'attack':
        return attack(job, params);
    }
  },
});
