import { range } from '@shiftwork/util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { classesOf, concatenate, labelsOf, subset, withClasses } from '../src';
import { fixture, load, namesOf, numberedFile, refusal, valuesOf } from './support';

const from = numberedFile(20, {
  labels: (row) => ['cat', 'dog'][row % 2],
  clients: (row) => 10 + Math.floor(row / 5),
  domains: (row) => (row < 8 ? 'day' : 'night'),
});

const select = async (fields, seed) => valuesOf(await load({ from, ...fields }, { seed }));

describe('selecting rows', () => {
  it.each([
    [{ where: { client: 11 } }, [5, 6, 7, 8, 9]],
    [{ where: { class: 'dog', domain: 'day' } }, [1, 3, 5, 7]],
    [{ where: { class: 1, client: [10, 13] } }, [1, 3, 15, 17, 19]],
    [{ exclude: { class: 'dog', domain: 'night' } }, [0, 2, 4, 6]],
    [{ classes: ['dog', 'fox'], where: { class: 'dog', domain: 'day' } }, [1, 3, 5, 7]],
    [{ classes: ['cat', 'fox'], exclude: { class: 'dog', domain: 'night' } }, [0, 2, 4, 6]],
    [{ range: [17, 20] }, [17, 18, 19]],
    [{ range: [1, 3], exclude: { client: 10 }, where: { class: 'cat' } }, [8, 10]],
  ])('%j', async (fields, rows) => {
    expect(await select(fields)).toEqual(rows);
  });

  it('splits after the range, into parts that share no row', async () => {
    const first = await select({ range: [10, 20], split: [0, 0.7] });
    const second = await select({ range: [10, 20], split: ['7/10', 1] });
    expect(first).toHaveLength(7);
    expect([...first, ...second].sort()).toEqual(range(20).slice(10));
  });

  it("splits alike under every job's seed, unless it is told to follow that", async () => {
    const split = [0, 0.5];
    const half = await select({ split });
    expect(await select({ split }, 7)).toEqual(half);
    const redrawn = await select({ split, splitSeed: 7 });
    expect(redrawn).not.toEqual(half);
    expect(await select({ split, splitSeed: 'job' }, 7)).toEqual(redrawn);
    // The rows that version 0.1.0 drew under the seed 7.
    expect(redrawn).toEqual([0, 1, 3, 4, 8, 9, 11, 15, 17, 18]);
  });

  it("samples within the split, by the seed, and keeps the file's order", async () => {
    const fields = { split: [0, 0.5], sample: 6 };
    const half = await select({ split: [0, 0.5] });
    const sample = await select(fields);
    expect(sample).toHaveLength(6);
    expect(half.filter((row) => sample.includes(row))).toEqual(sample);
    expect(await select(fields)).toEqual(sample);
    expect(await select(fields, 1)).not.toEqual(sample);
  });

  it.each([
    [{ where: { domain: 'nigth' } }, 'has no domain "nigth". Did you mean "night"?'],
    [{ exclude: { client: 2 } }, 'has no client "2"'],
    [{ range: [0, 21] }, 'inputs.data.range ends at 21, but there are only 20 rows'],
    [{ split: [0, 0.5], sample: 11 }, 'asks for 11 rows, but there are only 10'],
    [{ exclude: { class: ['cat', 'dog'] } }, 'no row is left'],
    [{ classes: ['cat', 'dogs'] }, 'the class "dog" is not one of those expected'],
    [{ classes: ['cat', 'fox'], exclude: { class: 'cat' } }, 'the class "dog" is not one of those'],
    [{ corruption: 'fog' }, 'images are needed'],
    [{ from: numberedFile(2), where: { client: 1 } }, 'gives no client for its rows'],
    [{ labels: [from, from] }, 'needs one file for each'],
    [{ from: [from, fixture('named.npz')] }, 'rows of different shapes (1 and 3x2x5)'],
  ])('refuses bad selection %#', async (fields, cause) => {
    expect(await refusal(select(fields))).toContain(cause);
  });
});

describe('several files', () => {
  it('are concatenated, each as a domain named after it', async () => {
    const files = [numberedFile(2, {}, 'photo.npz'), numberedFile(3, {}, 'art.v2.npz')];
    const dataset = await load(files);
    expect(await valuesOf(dataset)).toEqual([0, 1, 0, 1, 2]);
    expect(namesOf(dataset.columns.domain).slice(1, 3)).toEqual(['photo', 'art.v2']);
    expect(dataset.originOf(2).row).toBe(0);
    expect(dataset.originOf(2).file).not.toBe(dataset.originOf(0).file);
  });

  it('lose the labels that only some have, with a warning', async () => {
    const warnings = [];
    const warn = (message) => warnings.push(message);
    const dataset = await load([fixture('listed.npz'), fixture('images.npy')], { warn });
    expect(dataset.columns.class).toBeUndefined();
    expect(warnings).toEqual([expect.stringContaining('Only some files of inputs.data')]);
  });

  it('keep an order of classes on which they agree', async () => {
    const dataset = await load([fixture('listed.npz'), fixture('listed.npz')]);
    expect(labelsOf(dataset)).toEqual([2, 0, 1, 2, 2, 0, 1, 2]);
  });

  it('need "classes" where only some name theirs', async () => {
    const files = [fixture('listed.npz'), fixture('channels-first.npz')];
    expect(await refusal(load(files))).toContain('List the names under "classes"');
    const dataset = await load({ from: files, classes: ['zebra', 'ant', 'moth'] });
    expect(labelsOf(dataset)).toEqual([2, 0, 1, 2, 2, 0, 1, 2]);
  });

  it('give any row of any parts, empty ones among them', async () => {
    const whole = await load(from);
    const parts = fc.array(fc.array(fc.nat(19), { maxLength: 3 }), { minLength: 2 });
    const property = fc.asyncProperty(parts, async (lists) => {
      const joined = concatenate(lists.map((rows) => subset(whole, rows)));
      const backwards = range(joined.length).reverse();
      expect(Array.from(await joined.read(backwards))).toEqual(lists.flat().reverse());
      expect(labelsOf(joined)).toEqual(lists.flat().map((row) => row % 2));
    });
    await fc.assert(property, { seed: 1 });
  });
});

describe('classes', () => {
  it('are the sorted union, so a class that one input lacks shifts no label', async () => {
    const birds = await load(numberedFile(2, { labels: (row) => ['dog', 'bird'][row] }));
    const pets = await load({ from, range: [0, 2] });
    const classes = classesOf([pets, birds]);
    expect(classes.names).toEqual(['bird', 'cat', 'dog']);
    expect(labelsOf(withClasses(pets, classes))).toEqual([1, 2]);
    expect(labelsOf(withClasses(birds, classes))).toEqual([2, 0]);
  });

  it('keep their numbers where some are missing', async () => {
    const dataset = await load(numberedFile(2, { labels: (row) => [10, 2][row] }));
    const classes = classesOf([dataset]);
    expect(classes.names).toHaveLength(11);
    expect(labelsOf(withClasses(dataset, classes))).toEqual([10, 2]);
  });
});
