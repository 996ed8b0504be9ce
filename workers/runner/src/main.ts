import { loadRuntime } from '@shiftwork/engine';
import { implementations } from '@shiftwork/methods';
import { serve } from './serve';

await loadRuntime();
serve(implementations);
