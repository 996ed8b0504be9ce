import type { Citation, KindSummary } from '@shiftwork/spec';
import { at } from '@shiftwork/util';
import type { Command } from 'commander';
import { sortBy } from 'es-toolkit';
import { anchorOf, codeList, prose, table } from './markdown';
import { commandsPage } from './reference-commands';
import {
  type Field,
  fieldsOf,
  type Group,
  Groups,
  type Variant,
  variantsOf,
} from './reference-groups';
import { type Place, PrintedOnce, type Row } from './reference-once';
import { type Paths, routesPage } from './reference-routes';
import { settingsPage } from './reference-settings';
import { inYaml, takesOf } from './reference-values';
import type { Schema } from './schema';

const NOTICE = '<!-- Made from the source by `npm run contract`. -->';
const SHARED_PAGE = 'shared-options.md';
const SECTIONS = ['inputs', 'params'];
const FIELD_HEAD = ['Name', 'Takes', 'Default', 'Meaning'];

/** These come last, so that the methods which they borrow are described where those belong. */
const BORROWERS = ['federated.atp', 'adversarial.finetune'];

/** The Markdown pages of the reference, by file name. */
export function referencePages(kinds: KindSummary[], program: Command, paths: Paths) {
  const ordered = sortBy(kinds, [({ name }) => BORROWERS.indexOf(name)]);
  const writer = new KindPages(ordered);
  const pages = {
    'README.md': writer.index(kinds),
    [SHARED_PAGE]: writer.shared(),
    ...Object.fromEntries(ordered.map((kind) => [`${kind.name}.md`, writer.page(kind)])),
    'cli.md': commandsPage(program),
    'settings.md': settingsPage(),
    'routes.md': routesPage(paths),
  };
  const finish = (blocks: string[]) => `${[NOTICE, ...blocks].join('\n\n')}\n`;
  return Object.fromEntries(Object.entries(pages).map(([name, blocks]) => [name, finish(blocks)]));
}

/** An option, an algorithm or a method's paper is printed on the first page that has it. */
class KindPages {
  private readonly groups = new Groups();
  private readonly printed = new PrintedOnce();

  constructor(kinds: KindSummary[]) {
    for (const kind of kinds) {
      for (const section of SECTIONS) {
        this.groups.collect(kind.name, section, sectionOf(kind, section));
      }
    }
  }

  index(kinds: KindSummary[]): string[] {
    const rows = kinds.map(({ name, description }) => [
      `[\`${name}\`](${name}.md)`,
      prose(description),
    ]);
    const common = fieldsOf(at(kinds, 0).schema)
      .filter(({ name }) => name !== 'kind' && !SECTIONS.includes(name))
      .flatMap((field) => (field.schema.properties ? fieldsBelow(field) : field));
    return [
      '# Reference',
      `Each kind's page has its inputs, params and outputs, as \`shiftwork kinds NAME --all\` prints them. There are also pages of [options that kinds share](${SHARED_PAGE}), [commands](cli.md), [settings](settings.md) and [routes](routes.md).`,
      table(['Kind', 'What it does'], rows),
      '## Shorthands',
      [
        '- An algorithm is written as its name, or as `{name, ...options}`. Options alone go to the default algorithm. `as: LABEL` tells two of one name apart.',
        '- A source is written as `{from, ...options}`, or as its `from` alone.',
        '- A list of one entry is written as that entry.',
        '- A number may be written as `1e-3` or `8/255`.',
      ].join('\n'),
      '[Jobs](../jobs.md#writing-a-spec) explains sources and vars.',
      '## Fields of every spec',
      this.wholeTable(common),
    ];
  }

  shared(): string[] {
    const shared = this.groups.all.filter(({ isShared }) => isShared);
    return [
      '# Shared options',
      'Several [kinds](README.md) have these, some under another name than the heading gives.',
      ...shared.flatMap((group) => this.groupBlocks(group)),
    ];
  }

  page(kind: KindSummary): string[] {
    const place = { label: kind.name, link: `${kind.name}.md#params` };
    const params = sectionOf(kind, 'params').flatMap((one) => this.variantBlocks(one, place));
    // A reader needs a kind's inputs in one place, whichever other kinds have them too.
    const inputs = sectionOf(kind, 'inputs').map(({ fields }) => this.wholeTable(fields));
    const outputs = Object.entries(kind.outputs).map(([name, { type, description }]) => [
      codeList([name]),
      type,
      prose(description),
    ]);
    const own = this.groups.all.filter((group) => group.kind === kind.name && !group.isShared);
    const papers = kind.papers.filter(
      (paper) => paper.methods.length === 0 || this.isFirstMention(paper, place),
    );
    return [
      `# ${kind.name}`,
      prose(kind.description),
      'The [index](README.md) has the shorthands, and the fields of every spec.',
      ...section('Inputs', inputs),
      ...section('Params', params),
      ...section(
        'Outputs',
        outputs.length > 0 ? [table(['Output', 'Type', 'Holds'], outputs)] : [],
      ),
      ...own.flatMap((group) => this.groupBlocks(group)),
      ...section('Papers', papers.length > 0 ? [papers.map(citation).join('\n')] : []),
    ];
  }

  private isFirstMention(paper: Citation, place: Place): boolean {
    return this.printed.split([{ ...paper, name: paper.title }], place).fresh.length > 0;
  }

  private groupBlocks(group: Group): string[] {
    const label = group.isShared ? group.path : group.kind;
    const place = { label, link: linkTo(group) };
    const named = group.variants.filter(({ name }) => name !== undefined);
    const { fresh, mentions } = this.printed.split(named, place);
    const variants = group.variants.filter((one) => one.name === undefined || fresh.includes(one));
    return [
      `## ${group.path}`,
      ...variants.flatMap((one) => this.variantBlocks(one, place)),
      ...(mentions.length > 0 ? [`It can be ${mentions.join('; ')}.`] : []),
    ];
  }

  private variantBlocks({ name, description = '', fields }: Variant, within: Place): string[] {
    const lead = `${name ? `**\`${name}\`**` : ''} ${prose(description)}`.trim();
    const place = name ? { ...within, label: codeList([name]) } : within;
    const rows = fields.map((field) => this.rowOf(field));
    return [lead, ...this.printed.table(FIELD_HEAD, rows, place)].filter(Boolean);
  }

  private wholeTable(fields: Field[]): string {
    return table(
      FIELD_HEAD,
      fields.map((field) => this.rowOf(field).cells),
    );
  }

  private rowOf({ name, schema, isRequired }: Field): Row {
    const group = this.groups.of(schema);
    const preset = schema.default === undefined ? '' : codeList([inYaml(schema.default)]);
    const cells = [
      group ? `[\`${name}\`](${linkTo(group)})` : codeList([name]),
      takesOf(schema),
      isRequired ? 'required' : preset,
      prose(schema.description ?? ''),
    ];
    return { name, cells };
  }
}

function sectionOf({ schema }: KindSummary, section: string): Variant[] {
  return variantsOf((schema as Schema).properties?.[section] ?? {});
}

function section(title: string, blocks: string[]): string[] {
  return blocks.length > 0 ? [`## ${title}`, ...blocks] : [];
}

function fieldsBelow({ name, schema }: Field): Field[] {
  return fieldsOf(schema).map((field) => ({ ...field, name: `${name}.${field.name}` }));
}

function citation({ methods, title, url, code }: Citation): string {
  const names = codeList(methods);
  const paper = url ? `[${prose(title)}](${url})` : prose(title);
  return `- ${names && `${names}: `}${paper}${code ? ` ([code](${code}))` : ''}`;
}

function linkTo({ isShared, kind, path }: Group): string {
  return `${isShared ? SHARED_PAGE : `${kind}.md`}#${anchorOf(path)}`;
}
