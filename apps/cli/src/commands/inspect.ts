import { type Inspection, inspectModel } from '@shiftwork/methods';
import type { Cell } from '@shiftwork/spec';
import { groupBy, sumOf } from '@shiftwork/util';
import { formatTable } from '../terminal/table';
import { paint, printable } from '../terminal/text';

export interface InspectOptions {
  all?: boolean;
  json?: boolean;
}

export async function inspect(path: string, { all, json }: InspectOptions): Promise<void> {
  const inspection = await inspectModel(path);
  if (json) {
    console.log(JSON.stringify(inspection, null, 2));
    return;
  }
  const sections = all
    ? [ports, everyTensor, everyNorm, activations, methods]
    : [ports, tensors, norms, methods];
  console.log(sections.map((section) => section(inspection)).join('\n\n'));
}

function titled(title: string, columns: string[], rows: Cell[][]): string {
  return `${paint('bold', title)}\n${rows.length > 0 ? formatTable({ columns, rows }) : '  none'}`;
}

const formatShape = (shape: readonly (number | string)[]) => `[${shape.join(', ')}]`;

function ports({ opset, inputs, outputs, classes, lastLinear, notes }: Inspection): string {
  const rows = Object.entries({ input: inputs, output: outputs }).flatMap(([side, ofSide]) =>
    ofSide.map(({ name, dtype, shape }) => [side, name, dtype, formatShape(shape)]),
  );
  const head = lastLinear
    ? `Its last linear layer is ${formatShape(lastLinear.shape)}, and reads "${lastLinear.features}".`
    : 'It does not end in a linear layer.';
  const lines = [...notes, head, ...(classes ? [`Its classes are ${classes.join(', ')}.`] : [])];
  const table = titled(`ONNX, opset ${opset}`, ['', 'name', 'type', 'shape'], rows);
  return [table, '', ...lines.map((line) => `  ${printable(line)}`)].join('\n');
}

function tensors({ parameters }: Inspection): string {
  const rows = [...groupBy(parameters, ({ role }) => role)].map(([role, group]) => [
    role,
    group.length,
    sumOf(group.map(({ size }) => size)),
    group[0]?.name ?? '',
  ]);
  return titled(
    'Learned tensors (--all lists them)',
    ['role', 'tensors', 'numbers', 'first'],
    rows,
  );
}

function everyTensor({ parameters }: Inspection): string {
  const rows = parameters.map(({ name, role, shape }) => [name, role, formatShape(shape)]);
  return titled('Learned tensors', ['name', 'role', 'shape'], rows);
}

function norms(inspection: Inspection): string {
  const groups = [...groupBy(inspection.norms, ({ type }) => type)];
  const rows = groups.map(([type, group]) => [type, group.length]);
  return titled('Norm layers', ['type', 'layers'], rows);
}

function everyNorm(inspection: Inspection): string {
  const rows = inspection.norms.map(({ name, type }) => [name, type]);
  return titled('Norm layers', ['name', 'type'], rows);
}

function activations(inspection: Inspection): string {
  const rows = inspection.activations.map(({ name, operator, shape, isCut }) => [
    name,
    operator,
    formatShape(shape),
    isCut ? 'no' : 'yes',
  ]);
  return titled('Activations', ['name', 'operator', 'shape', 'bypassed'], rows);
}

function methods({ uses }: Inspection): string {
  const groups = [...groupBy(uses, ({ obstacle }) => obstacle)];
  const lines = groups.map(([obstacle, group]) => {
    const lists = listsOf(group.map(({ method }) => method));
    return obstacle
      ? `  Cannot: ${lists.join('; ')}\n    ${printable(obstacle)}`
      : lists.map((list) => `  Can: ${list}`).join('\n');
  });
  return [paint('bold', 'Methods that can use it'), ...lines].join('\n');
}

/** One list for the kinds, and one for each family, whose members come as "adapter tent". */
function listsOf(methods: string[]): string[] {
  const families = groupBy(methods, (method) => /^(adapter|detector) /.exec(method)?.[1]);
  return [...families].map(([family, members]) =>
    family
      ? `${family}s ${members.map((member) => member.slice(family.length + 1)).join(', ')}`
      : members.join('; '),
  );
}
