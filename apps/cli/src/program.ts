import { availableParallelism, hostname } from 'node:os';
import { CODE_VERSION } from '@shiftwork/protocol';
import { Command, InvalidArgumentError, Option } from 'commander';
import { addAdministration } from './administration';
import type { DemoOptions } from './commands/demo';
import type { InspectOptions } from './commands/inspect';
import type { RunOptions } from './commands/run';
import type { ServerOptions } from './commands/server';
import type { UpOptions } from './commands/up';
import type { WorkerOptions } from './commands/worker';

/** Each command loads its own code when it runs, so that none pays for the others. */
export function createProgram(): Command {
  const program = new Command('shiftwork')
    .description('Runs adaptation and training experiments on your own machines.')
    .version(CODE_VERSION)
    .addCommand(runCommand())
    .addCommand(demoCommand())
    .addCommand(inspectCommand())
    .addCommand(upCommand())
    .addCommand(downCommand())
    .addCommand(serverCommand())
    .addCommand(workerCommand());
  return addAdministration(program);
}

function runCommand(): Command {
  return new Command('run')
    .description("Upload a spec's files, submit it, and show its progress and result.")
    .argument('<spec>', 'a YAML or JSON file, or a W&B sweep file')
    .option('--json', 'print the job alone, as JSON')
    .option('--detach', 'return once the job is submitted')
    .option('--dry-run', "check the spec, and show its defaults and a sweep's trials")
    .addOption(setOption())
    .action(async (path: string, options: RunOptions) => {
      await (await import('./commands/run')).run(path, options);
    });
}

function demoCommand(): Command {
  return new Command('demo')
    .description('Train a federated model on real images, learn ATP rates, and compare methods.')
    .addOption(setOption())
    .action(async (options: DemoOptions) => (await import('./commands/demo')).demo(options));
}

function inspectCommand(): Command {
  return new Command('inspect')
    .description("Show a model's inputs, learned tensors and norm layers, and what can use it.")
    .argument('<model>', 'an ONNX file, or a folder with one')
    .option('--all', 'list every tensor, norm layer and activation')
    .option('--json', 'print everything as JSON')
    .action(async (path: string, options: InspectOptions) => {
      await (await import('./commands/inspect')).inspect(path, options);
    });
}

function upCommand(): Command {
  return new Command('up')
    .description('Run the embedded stack in the foreground: database, server and one worker.')
    .option('--port <number>', 'the port on 127.0.0.1 (default: 7447, or any free one)', port)
    .addOption(slotsOption(0))
    .addOption(mountOption())
    .addOption(passEnvOption())
    .addOption(gpusOption())
    .option('--json', 'print {"url", "token"} once ready')
    .addOption(new Option('--temporary', 'started by "run", which holds the lock').hideHelp())
    .action(async (options: UpOptions) => (await import('./commands/up')).up(options));
}

function downCommand(): Command {
  return new Command('down')
    .description('Stop the embedded stack. Its unfinished jobs continue at the next start.')
    .action(async () => (await import('./commands/down')).down());
}

function serverCommand(): Command {
  return new Command('server')
    .description('Run the control plane on your own PostgreSQL, Redis and S3.')
    .addOption(
      new Option('--host <address>', 'where to listen').env('SHIFTWORK_HOST').default('127.0.0.1'),
    )
    .addOption(
      new Option('--port <number>', 'the port').env('SHIFTWORK_PORT').argParser(port).default(7447),
    )
    .action(async (options: ServerOptions) => (await import('./commands/server')).server(options));
}

function workerCommand(): Command {
  return new Command('worker')
    .description('Offer this machine to a server, or to the embedded stack.')
    .addOption(slotsOption(1))
    .addOption(gpusOption())
    .addOption(
      new Option('--name <name>', 'how jobs name it')
        .env('SHIFTWORK_WORKER_NAME')
        .default(hostname()),
    )
    .addOption(new Option('--pool <name>', 'the pool that it is in').env('SHIFTWORK_POOL'))
    .addOption(mountOption())
    .addOption(passEnvOption())
    .option('--allow-commands', "run users' own programs, with this process's rights")
    .action(async (options: WorkerOptions) => (await import('./commands/worker')).worker(options));
}

function setOption(): Option {
  return new Option(
    '--set <path=value>',
    'change a field, as in params.rounds=5 (repeatable)',
  ).argParser((assignment: string, earlier: string[] = []) => [...earlier, assignment]);
}

function slotsOption(least: number): Option {
  return new Option('--slots <number>', 'how many threads jobs may book')
    .env('SHIFTWORK_SLOTS')
    .argParser((text) => wholeNumber(text, least, 4096))
    .default(availableParallelism());
}

function gpusOption(): Option {
  return new Option('--gpus <which>', 'auto, none, webgpu, cuda, or a list such as cuda:0,2')
    .env('SHIFTWORK_GPUS')
    .default('auto');
}

function mountOption(): Option {
  return listOption('--mount <name=path>', 'a shared folder for mount:NAME', 'SHIFTWORK_MOUNTS');
}

function passEnvOption(): Option {
  return listOption('--pass-env <names>', 'variables that commands may see', 'SHIFTWORK_PASS_ENV');
}

function listOption(flags: string, description: string, variable: string): Option {
  const split = (text: string) => text.split(',').flatMap((item) => item.trim() || []);
  return new Option(flags, `${description} (repeatable, or with commas)`)
    .env(variable)
    .argParser((text: string, earlier: string[] = []) => [...earlier, ...split(text)]);
}

function port(text: string): number {
  return wholeNumber(text, 0, 65_535);
}

function wholeNumber(text: string, least: number, most: number): number {
  if (!/^\d+$/.test(text) || Number(text) < least || Number(text) > most) {
    throw new InvalidArgumentError(`It needs a whole number from ${least} to ${most}.`);
  }
  return Number(text);
}
