import { CODE_VERSION } from '@shiftwork/protocol';
import { Command } from 'commander';
import { administrationCommands } from './declarations/administration';
import { command, lazily, passOnPlugins, pluginOption, setOption } from './declarations/flags';
import { jobCommands, resultCommands } from './declarations/jobs';
import { serverCommands } from './declarations/servers';
import { specCommands } from './declarations/specs';

export function createProgram(): Command {
  const program = new Command('shiftwork')
    .description('Runs adaptation and training experiments on your own machines.')
    .version(CODE_VERSION)
    .addHelpText('after', '\nGive a job by its name, its id, or the start of its id.')
    .helpCommand(false)
    .hook('preAction', passOnPlugins);
  const groups = {
    'Running:': [runCommand(), demoCommand()],
    'Writing specs:': specCommands(),
    'Jobs:': jobCommands(),
    'Results and files:': resultCommands(),
    'Servers:': serverCommands(),
    'Administration:': administrationCommands(),
  };
  for (const [heading, commands] of Object.entries(groups)) {
    commands.forEach((declared) => program.addCommand(declared.helpGroup(heading)));
  }
  return program;
}

function runCommand(): Command {
  return command(
    'run <spec>',
    "Upload a spec's files, submit it, and show its progress and result.",
  )
    .option('--detach', 'return once the job is submitted')
    .option('--dry-run', "check the spec, and show its defaults and a sweep's trials")
    .addOption(setOption())
    .addOption(pluginOption())
    .action(lazily(() => import('./commands/run'), 'run'));
}

function demoCommand(): Command {
  return new Command('demo')
    .description('Train a federated model on real images, learn ATP rates, and compare methods.')
    .addOption(setOption())
    .action(lazily(() => import('./commands/demo'), 'demo'));
}
