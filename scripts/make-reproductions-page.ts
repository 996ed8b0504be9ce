// Writes docs/reproductions.md from the definitions and the recorded runs.
// Usage: npm run reproductions
import { writeFileSync } from 'node:fs';
import { readReproductions } from '../apps/cli/src/reproductions/library';
import { reproductionsPage } from './reproductions-page';

writeFileSync('docs/reproductions.md', reproductionsPage(await readReproductions('reproductions')));
