import { CODE_VERSION } from '@shiftwork/util';
import { Command } from 'commander';
import { administrationCommands } from './declarations/administration';
import { command, lazily, passOnPlugins, pluginOption, setOption } from './declarations/flags';
import { gpuCommand } from './declarations/gpus';
import { jobCommands, resultCommands } from './declarations/jobs';
import { reproduceCommand } from './declarations/reproduce';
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
    'Running:': [...runCommands(), demoCommand(), reproduceCommand()],
    'Writing specs:': specCommands(),
    'Jobs:': jobCommands(),
    'Results and files:': resultCommands(),
    'Servers:': [...serverCommands(), gpuCommand()],
    'Administration:': administrationCommands(),
  };
  for (const [heading, commands] of Object.entries(groups)) {
    commands.forEach((declared) => program.addCommand(declared.helpGroup(heading)));
  }
  const bridge = new Command('bridge').action(lazily(() => import('./commands/bridge'), 'bridge'));
  return program.addCommand(bridge, { hidden: true });
}

function runCommands(): Command[] {
  const run = command(
    'run <spec>',
    "Upload a spec's files, submit it, and show its progress and result.",
  ).action(lazily(() => import('./commands/run'), 'run'));
  const rerun = command(
    'rerun <job>',
    "Run a job's spec again as it was written, with the changes of --set.",
  ).action(lazily(() => import('./commands/run'), 'rerun'));
  return [run, rerun].map((declared) =>
    declared
      .option('--detach', 'return once the job is submitted')
      .option('--dry-run', "check the spec, and show its defaults and a sweep's trials")
      .addOption(setOption())
      .addOption(pluginOption()),
  );
}

function demoCommand(): Command {
  return new Command('demo')
    .description('Train a federated model on real images, learn ATP rates, and compare methods.')
    .addOption(setOption())
    .action(lazily(() => import('./commands/demo'), 'demo'));
}
