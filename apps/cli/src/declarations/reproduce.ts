import type { Command } from 'commander';
import { splitList } from '../split-list';
import { command, lazily, repeatable, setOption, wholeNumber } from './flags';

const readSeeds = (text: string) => splitList(text).map(wholeNumber(0, Number.MAX_SAFE_INTEGER));

export function reproduceCommand(): Command {
  return command('reproduce [paper]', "List the papers, or run one's main table beside its own.")
    .option('--full', "the paper's own set-up, which needs a GPU and files of yours")
    .addOption(repeatable('--input <name=source>', 'a file or folder for one of its inputs'))
    .addOption(
      repeatable('--describe <name=text>', 'what the report calls such an input, or "hardware"'),
    )
    .option('--seeds <list>', 'other seeds, such as 0,1,2,3,4', readSeeds)
    .addOption(setOption())
    .option('--dry-run', 'check the job, and show its spec')
    .action(lazily(() => import('../commands/reproduce'), 'reproduce'));
}
