import type { Command, Option } from 'commander';
import { MACHINE_FLAGS } from './commands';
import { anchorOf, codeList, prose } from './markdown';
import { type Place, PrintedOnce } from './reference-once';

export function commandsPage(program: Command): string[] {
  const printed = new PrintedOnce();
  return [
    '# Command line',
    '`shiftwork COMMAND --help` prints the same. Give a job by its name, its id, or the start of its id.',
    ...below(program).flatMap((command) => commandBlocks(command, '', printed)),
  ];
}

function below(command: Command): Command[] {
  const visible = command.createHelp().visibleCommands(command);
  return visible.filter((one) => command.commands.includes(one));
}

function commandBlocks(command: Command, parent: string, printed: PrintedOnce): string[] {
  const path = `${parent} ${command.name()}`.trim();
  if (command.commands.length > 0) {
    return below(command).flatMap((one) => commandBlocks(one, path, printed));
  }
  const place: Place = { label: `\`${path}\``, link: `#${anchorOf(path)}` };
  const rows = command.options
    .filter(({ hidden }) => !hidden)
    .map((option) => ({ name: option.long ?? option.flags, cells: cellsOf(option) }));
  const notes = command.registeredArguments
    .filter(({ description }) => description)
    .map((argument) => `${codeList([argument.name()])} go ${prose(argument.description)}`);
  return [
    `## ${path}`,
    `\`shiftwork ${path} ${command.usage()}\``,
    prose(command.description()),
    ...notes,
    ...printed.table(['Flag', 'Variable', 'Default', 'Meaning'], rows, place),
  ];
}

function cellsOf(option: Option): string[] {
  const { flags, envVar, description, argChoices, long = '' } = option;
  const preset: unknown = MACHINE_FLAGS.includes(long) ? undefined : option.defaultValue;
  return [
    codeList([flags]),
    envVar ? codeList([envVar]) : '',
    preset === undefined ? '' : codeList([String(preset)]),
    prose(description) + (argChoices ? `: ${codeList(argChoices)}` : ''),
  ];
}
