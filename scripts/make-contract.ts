// Writes contract/ and docs/reference/ from the last build.
// Usage: npm run contract
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describeProduct } from './contract/describe';
import { CONTRACT, REFERENCE, writeJson, writeText } from './contract/files';
import { withEmbeddedStack } from './embedded-stack';

const { contract, pages } = await withEmbeddedStack(describeProduct);
for (const [name, part] of Object.entries(contract)) {
  await writeJson(join(CONTRACT, `${name}.json`), part);
}
rmSync(REFERENCE, { recursive: true, force: true });
for (const [name, page] of Object.entries(pages)) {
  writeText(join(REFERENCE, name), page);
}
