import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Catalog, readDocument, resolveSpec } from '@shiftwork/protocol';
import { expect, it } from 'vitest';
import { implementations } from '../src';

const catalog = new Catalog(implementations.map(({ kind }) => kind));

it.each([
  ['train', ['train']],
  ['corruptions', ['train', 'evaluate']],
  ['federated-train', ['federated.train']],
  ['personalize', ['federated.train', 'federated.atp', 'federated.personalize']],
  ['codebook', ['train', 'diffusion.train', ...Array(4).fill('diffusion.codebook')]],
  [
    'purify',
    ['train', 'diffusion.train', 'diffusion.oap', 'adversarial.evaluate', 'adversarial.evaluate'],
  ],
  ['adversarial', ['train', 'adversarial.finetune', 'adversarial.evaluate']],
])('every job in examples/%s.yaml is valid', (name, kinds) => {
  const spec = readDocument(
    readFileSync(join(import.meta.dirname, `../../../examples/${name}.yaml`)),
  );
  const jobs = spec.kind === 'pipeline' ? Object.values(spec.params.steps) : [spec];
  expect(jobs.map((job) => resolveSpec(job, catalog, { vars: spec.vars }).kind)).toEqual(kinds);
});
