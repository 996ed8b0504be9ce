import { availableParallelism, hostname } from 'node:os';
import { Command, Option } from 'commander';
import { readGranted } from '../slurm/granted';
import { command, jobOptions, lazily, pluginOption, wholeNumber } from './flags';
import { slurmCommand } from './slurm';

const port = wholeNumber(0, 65_535);

export function serverCommands(): Command[] {
  return [
    upCommand(),
    command(
      'down',
      'Stop the embedded stack. Its unfinished jobs continue at the next start.',
    ).action(lazily(() => import('../commands/down'), 'down')),
    command(
      'login <url>',
      'Use a server from now on. Its token is read from standard input.',
    ).action(lazily(() => import('../commands/login'), 'login')),
    command('logout', 'Go back to the embedded stack.').action(
      lazily(() => import('../commands/login'), 'logout'),
    ),
    command('workers', 'List the workers, and what runs on each.').action(
      lazily(() => import('../commands/workers'), 'workers'),
    ),
    serverCommand(),
    workerCommand(),
    slurmCommand(),
  ];
}

function upCommand(): Command {
  return withMachineOptions(new Command('up'), 0)
    .description('Run the embedded stack in the foreground: database, server and one worker.')
    .option('--port <number>', 'the port on 127.0.0.1 (default: 7447, or any free one)', port)
    .option('--json', 'print {"url", "token"} once ready')
    .addOption(new Option('--temporary', 'started by "run", which holds the lock').hideHelp())
    .action(lazily(() => import('../commands/up'), 'up'));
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
    .addOption(pluginOption())
    .action(lazily(() => import('../commands/server'), 'server'));
}

function workerCommand(): Command {
  return withMachineOptions(new Command('worker'), 1)
    .description('Offer this machine to a server, or to the embedded stack.')
    .addOption(
      new Option('--name <name>', "how jobs name it: by default, the machine's name")
        .env('SHIFTWORK_WORKER_NAME')
        .default(readGranted()?.name ?? hostname()),
    )
    .addOption(new Option('--pool <name>', 'the pool that it is in').env('SHIFTWORK_POOL'))
    .option('--allow-commands', "run users' own programs, with this process's rights")
    .addOption(
      new Option('--idle-seconds <number>', 'exit after this long with no job')
        .env('SHIFTWORK_IDLE_SECONDS')
        .argParser(wholeNumber(1, 86_400)),
    )
    .addOption(
      new Option('--probe-port <number>', 'answer /healthz and /readyz on this port')
        .env('SHIFTWORK_PROBE_PORT')
        .argParser(wholeNumber(1, 65_535)),
    )
    .addOption(
      new Option('--probe-host <address>', 'where to listen for those')
        .env('SHIFTWORK_PROBE_HOST')
        .default('127.0.0.1'),
    )
    .action(lazily(() => import('../commands/worker'), 'worker'));
}

function withMachineOptions(declared: Command, fewestSlots: number): Command {
  const options = [
    new Option('--slots <number>', 'how many threads jobs may book: by default, all')
      .env('SHIFTWORK_SLOTS')
      .argParser(wholeNumber(fewestSlots, 4096))
      .default(readGranted()?.threads ?? availableParallelism()),
    new Option('--gpus <which>', 'auto, none, webgpu, cuda, or a list such as cuda:0,2')
      .env('SHIFTWORK_GPUS')
      .default('auto'),
    ...jobOptions(),
  ];
  options.forEach((option) => declared.addOption(option));
  return declared;
}
