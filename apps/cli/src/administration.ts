import { ROLES } from '@shiftwork/protocol';
import { Command, Option } from 'commander';
import type { ProjectOptions, TokenOptions } from './commands/access';
import type { CollectOptions, DrainOptions } from './commands/upkeep';

type Json = { json?: boolean };

const access = () => import('./commands/access');
const upkeep = () => import('./commands/upkeep');
const backups = () => import('./commands/backup');

/** The commands for whoever runs the server. */
export function addAdministration(program: Command): Command {
  program.addCommand(tokensCommand()).addCommand(projectsCommand());
  addUpkeep(program);
  addBackups(program);
  program
    .command('doctor')
    .description(
      'Check this machine, its settings and its server, and say how to fix what is wrong.',
    )
    .option('--json', 'print the findings as JSON')
    .action(async (options: Json) => (await import('./commands/doctor')).doctor(options));
  return program;
}

function tokensCommand(): Command {
  const tokens = new Command('tokens').description('List, make and revoke tokens.');
  tokens
    .command('list', { isDefault: true })
    .description('List tokens, without their secrets.')
    .option('--json', 'print JSON')
    .action(async (options: Json) => (await access()).listTokens(options));
  tokens
    .command('create')
    .description('Make a token, and print it. It cannot be shown again.')
    .argument('<owner>', 'whose jobs it submits')
    .addOption(new Option('--role <role>', 'what it may do').choices(ROLES).default('member'))
    .option('--project <name>', 'the one project that it is good in (default: all)')
    .option('--json', 'print JSON')
    .action(async (owner: string, options: TokenOptions) =>
      (await access()).createToken(owner, options),
    );
  tokens
    .command('revoke')
    .description('Revoke a token.')
    .argument('<id>', 'its id, from the list')
    .action(async (id: string) => (await access()).revokeToken(id));
  return tokens;
}

function projectsCommand(): Command {
  const projects = new Command('projects').description(
    'List projects, and set their shares and quotas.',
  );
  projects
    .command('list', { isDefault: true })
    .description('List projects.')
    .option('--json', 'print JSON')
    .action(async (options: Json) => (await access()).listProjects(options));
  projects
    .command('set')
    .description('Change a project, and make it if need be.')
    .argument('<name>')
    .option('--weight <number>', "its share of the workers, against other projects' (default: 1)")
    .option('--owner-weight <owner=number...>', "an owner's share within it (default: 1)")
    .option('--gpus <number|none>', 'the most GPUs that its jobs may hold at once')
    .option('--threads <number|none>', 'the most threads that its jobs may hold at once')
    .option('--json', 'print JSON')
    .action(async (name: string, options: ProjectOptions) =>
      (await access()).setProject(name, options),
    );
  return projects;
}

function addUpkeep(program: Command): void {
  program
    .command('drain')
    .description('Let a worker finish what it has, and give it nothing more.')
    .argument('<worker>', 'its name or id')
    .option('--wait', 'return once it is idle')
    .option('--undo', 'give it work again')
    .action(async (worker: string, options: DrainOptions) =>
      (await upkeep()).drain(worker, options),
    );
  program
    .command('rm')
    .description('Delete final jobs, or the names of artifacts.')
    .argument('<what...>', 'a job, or artifact:NAME[@VERSION]')
    .option('--project <name>', "an artifact's project")
    .action(async (names: string[], options: { project?: string }) =>
      (await upkeep()).remove(names, options),
    );
  program
    .command('gc')
    .description('Delete the stored files that no job and no name refers to.')
    .option('--keep <time>', 'spare what was uploaded or used this recently', '24h')
    .option('--dry-run', 'only count')
    .option('--json', 'print JSON')
    .action(async (options: CollectOptions) => (await upkeep()).collect(options));
}

function addBackups(program: Command): void {
  program
    .command('backup')
    .description('Copy the database and the artifacts. The server may keep running.')
    .argument('<location>', 'a folder or s3://BUCKET/PREFIX, which may hold an earlier backup')
    .action(async (location: string) => (await backups()).backupTo(location));
  program
    .command('restore')
    .description('Fill a new database and store from a backup.')
    .argument('<location>')
    .action(async (location: string) => (await backups()).restoreFrom(location));
}
