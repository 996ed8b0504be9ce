import type { Classes } from '@shiftwork/datasets';
import type { LocalContent } from '@shiftwork/spec';
import { at, chunk, InputError, suggest } from '@shiftwork/util';
import { z } from 'zod';
import { carriedTexts } from '../../models/exported';
import { NAME_SLOT } from '../options';
import { ensemble } from '../vectors';
import { type ClassTexts, nameFinder, spoken } from './class-texts';
import { readJson } from './json-file';
import type { TextEncoder } from './text-encoder';

/** Each class's name, with its descriptions. */
type DescriptionFile = Map<string, string[]>;

const sentences = z.union([z.array(z.string()), z.string().transform((text) => [text])]);

/** CuPL's layout, or a bare list of names. */
export async function readDescriptions(file: LocalContent): Promise<DescriptionFile> {
  const json = await readJson(file);
  const names = z.array(z.string()).safeParse(json).data;
  const entries =
    names?.map((name) => [name, []] as const) ?? Object.entries(Object(json) as object);
  const described: DescriptionFile = new Map();
  for (const [name, value] of entries) {
    const texts = sentences.safeParse(value).data;
    if (!texts || typeof json !== 'object' || described.has(name)) {
      const fault = described.has(name) ? 'is listed twice' : 'is not a class with sentences';
      throw new InputError(`"${name}" ${fault}. Write {"cat": ["A cat has whiskers.", ...], ...}.`);
    }
    const trimmed = texts.map((text) => text.trim());
    described.set(
      name,
      trimmed.filter((text) => text !== ''),
    );
  }
  if (described.size < 2) {
    throw new InputError('It lists fewer than two classes. Give a key for each class.');
  }
  return described;
}

function namesOf({ names, named }: Classes): string[] {
  if (!named) {
    const cure = `List them in order under the data's "classes"`;
    throw new InputError(`The classes have numbers but no names to embed. ${cure}.`);
  }
  return names.map(spoken);
}

/** The first class in each template, then the second, and so on. */
export function fillTemplates(classes: Classes, templates: readonly string[]): string[] {
  return namesOf(classes).flatMap((name) =>
    templates.map((template) => template.replaceAll(NAME_SLOT, () => name)),
  );
}

/** A class that the file lacks gets no sentences, but lacking all is a mistake. */
function sentencesOf(described: DescriptionFile | undefined, { names }: Classes): string[][] {
  if (!described) {
    throw new InputError('inputs.text is needed: a JSON map of class names to descriptions.');
  }
  const [listed, lists] = [[...described.keys()], [...described.values()]];
  const positions = names.map(nameFinder(listed));
  if (positions.every((position) => position === undefined)) {
    const fault = `inputs.text describes none of the classes, such as "${at(names, 0)}"`;
    throw new InputError(`${fault}. ${suggest(at(names, 0), listed)}`);
  }
  return positions.map((position) => (position === undefined ? [] : at(lists, position)));
}

/** Parsing moves keys that are whole numbers to the front, so among words their order is lost. */
function listedClasses(described: DescriptionFile): Classes | undefined {
  const names = [...described.keys()];
  const numbers = names.filter((name) => /^(0|[1-9]\d*)$/.test(name));
  return [0, names.length].includes(numbers.length) ? { names, named: true } : undefined;
}

/** Texts that an encoder embeds when they are asked for. */
export function writtenTexts(encoder: TextEncoder, described?: DescriptionFile): ClassTexts {
  const names = carriedTexts(encoder.model)?.classes;
  return {
    listed: described ? listedClasses(described) : names && { names, named: true },
    encoder,
    names: (classes) => encoder.embed(namesOf(classes)),
    async prompts(classes, asked) {
      const templates = encoder.templatesFor(asked);
      const filled = fillTemplates(classes, templates);
      return chunk(await encoder.embed(filled), templates.length).map(ensemble);
    },
    async descriptions(classes) {
      const lists = sentencesOf(described, classes);
      const vectors = await encoder.embed(lists.flat());
      let next = 0;
      return lists.map((texts) => texts.map((text) => ({ text, vector: at(vectors, next++) })));
    },
  };
}
