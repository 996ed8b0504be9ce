import type { Argument, Command, Option } from 'commander';
import type { Schema } from './schema';

/** Their defaults are the machine's name and its number of cores. */
export const MACHINE_FLAGS = ['--name', '--slots'];

/** Describes a command and all below it. Arguments and flags are the fields of a schema. */
export function describeCommands(command: Command, parent = ''): Record<string, Schema> {
  const path = `${parent} ${command.name()}`.trim();
  const fields = [
    ...command.registeredArguments.map(argumentField),
    ...command.options.filter(({ hidden }) => !hidden).flatMap(optionFields),
  ];
  const schema = {
    properties: Object.fromEntries(fields.map((field) => [field.name, field.schema])),
    required: fields.filter(({ isRequired }) => isRequired).map(({ name }) => name),
  };
  const names = [path, ...command.aliases().map((alias) => `${parent} ${alias}`)];
  const below = command.commands.flatMap((one) => Object.entries(describeCommands(one, path)));
  return Object.fromEntries([...names.map((name) => [name, schema] as const), ...below]);
}

function argumentField(argument: Argument, index: number) {
  const schema = valueSchema(argument, argument.defaultValue);
  return { name: `argument ${index + 1}`, schema, isRequired: argument.required };
}

/** A flag may also be given by its short form, or by a variable. */
function optionFields(option: Option) {
  const preset: unknown = MACHINE_FLAGS.includes(option.long ?? '')
    ? undefined
    : option.defaultValue;
  const takesValue = option.required || option.optional;
  const schema = takesValue ? valueSchema(option, preset) : { type: 'boolean' };
  return [option.long, option.short, option.envVar]
    .filter((name) => name !== undefined)
    .map((name, index) => ({ name, schema, isRequired: option.mandatory && index === 0 }));
}

function valueSchema({ argChoices, variadic }: Argument | Option, preset: unknown): Schema {
  const one = argChoices ? { enum: argChoices } : { type: 'string' };
  const schema = variadic ? { anyOf: [one, { type: 'array', items: one }] } : one;
  return { ...schema, default: preset };
}
