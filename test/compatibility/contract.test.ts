import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mapValues } from '@shiftwork/protocol';
import { beforeAll, describe, expect, it } from 'vitest';
import { contractBreaks } from '../../scripts/contract/breaks';
import { readContract } from '../../scripts/contract/contract';
import { describeProduct } from '../../scripts/contract/describe';
import { CONTRACT, REFERENCE } from '../../scripts/contract/files';
import { withoutReferences } from '../../scripts/contract/schema';
import { Stack } from '../support/stack';
import { releases } from './releases';

const CURE = 'It is stale. Run "npm run contract"';

const pageOf = (name) => readFileSync(join(REFERENCE, name), 'utf8');

let kinds;
let contract;
let pages;

beforeAll(async () => {
  const stack = await Stack.embedded(0);
  try {
    const described = await describeProduct(stack);
    contract = mapValues(JSON.parse(JSON.stringify(described.contract)), withoutReferences);
    pages = described.pages;
    kinds = (await stack.client.kinds()).items;
  } finally {
    await stack.stop();
  }
});

describe('the committed contract', () => {
  const committed = readContract(CONTRACT);

  it.each(['openapi', 'cli', 'exports'])('has the current %s', (part) => {
    expect(committed[part], CURE).toEqual(contract[part]);
  });

  it('has the kinds as the server gives them', () => {
    expect(Object.keys(committed.kinds.kinds), CURE).toEqual(kinds.map(({ name }) => name));
    for (const { name, ...kind } of kinds) {
      expect(committed.kinds.kinds[name], `${CURE} for ${name}`).toEqual(kind);
    }
  });

  it('lists types, members and namespaces among the exports, and nothing private', () => {
    const { shiftwork: sdk, 'shiftwork/kit': kit } = contract.exports;
    expect(sdk).toEqual(
      expect.arrayContaining(['Job', 'Shiftwork.submit', 'Shiftwork.admin.issueToken']),
    );
    expect(kit).toEqual(expect.arrayContaining(['JobContext.map', 'engine.Model.read', 'z']));
    expect(sdk).not.toContain('Shiftwork.connection');
  });
});

describe('the reference', () => {
  it('is current', () => {
    expect(readdirSync(REFERENCE).sort(), CURE).toEqual(Object.keys(pages).sort());
    for (const [name, page] of Object.entries(pages)) {
      expect(pageOf(name), `${CURE} for ${name}`).toBe(page);
    }
  });

  it('links only to headings that it has', () => {
    const anchorsOf = (page) =>
      [...page.matchAll(/^## (.*)/gm)].map(([, title]) =>
        title.toLowerCase().replaceAll('.', '').replaceAll('+', '').replaceAll(' ', '-'),
      );
    const links = Object.entries(pages).flatMap(([name, page]) =>
      [...page.matchAll(/\]\(([\w.-]*)#(.*?)\)/g)].map(([, file, anchor]) => [
        file || name,
        anchor,
      ]),
    );
    const countOf = ([file, anchor]) =>
      anchorsOf(pages[file]).filter((one) => one === anchor).length;
    expect(links.length).toBeGreaterThan(kinds.length);
    expect(links.filter((link) => countOf(link) !== 1)).toEqual([]);
  });
});

it.each(releases)('breaks no program that was written for $version', ({ path }) => {
  expect(contractBreaks(readContract(path('contract')), contract)).toEqual([]);
});
