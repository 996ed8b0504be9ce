import type { Stack } from './stack';
import { until } from './waiting';

/** The end of a script that waits to be stopped. */
export const FOREVER = 'setInterval(() => {}, 1000);';

/** The oldest first. */
export async function childrenOf(stack: Stack, parent: string) {
  return (await stack.client.jobs({ parent, limit: 1000 })).items.reverse();
}

export async function linesOf(stack: Stack, job: string) {
  return (await stack.client.logs(job)).items.map(({ text }) => text);
}

export function untilLogged(stack: Stack, job: string, line: string) {
  return until(async () => (await linesOf(stack, job)).includes(line));
}

export async function outputText(stack: Stack, job: string, name: string, path?: string) {
  return (await stack.client.output(job, name, { path })).text();
}

export async function trialsOf(stack: Stack, sweep: string) {
  const { columns, rows } = JSON.parse(await outputText(stack, sweep, 'trials'));
  return rows.map((row) => Object.fromEntries(columns.map((name, index) => [name, row[index]])));
}
