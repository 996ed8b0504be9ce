import type { Command } from 'commander';
import { command, lazily, pluginOption, setOption } from './flags';

export function specCommands(): Command[] {
  const commands = [
    command('kinds [kind]', 'List the kinds of job, or the options of one.')
      .option('--all', 'also the options of each input and algorithm')
      .action(lazily(() => import('../commands/kinds'), 'kinds')),
    command('init <kind> [file]', 'Write a commented spec to start from.').action(
      lazily(() => import('../commands/init'), 'init'),
    ),
    command('validate <specs...>', 'Check specs, with no server.')
      .addOption(setOption())
      .action(lazily(() => import('../commands/validate'), 'validate')),
    command('schema', 'Print the JSON Schema of specs, for editors.').action(
      lazily(() => import('../commands/kinds'), 'schema'),
    ),
  ];
  const inspect = command('inspect <source>', 'Show what is understood of a model or a data set.')
    .addOption(setOption())
    .option('--all', 'list every tensor, norm layer and activation, or every class and client')
    .action(lazily(() => import('../commands/inspect-any'), 'inspectAny'));
  return [...commands.map((declared) => declared.addOption(pluginOption())), inspect];
}
