export function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]) =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [head, head.map(() => '---'), ...rows].map(line).join('\n');
}

/** A description is plain text, which Markdown must not take for markup. */
export function prose(text: string): string {
  return text.replace(/[\\*<$]/g, '\\$&').replace(/\s+/g, ' ');
}

export function codeList(names: string[]): string {
  return names.map((name) => `\`${name}\``).join(', ');
}

/** As GitHub makes it. */
export function anchorOf(heading: string): string {
  return heading
    .toLowerCase()
    .replaceAll(' ', '-')
    .replace(/[^\w-]/g, '');
}
