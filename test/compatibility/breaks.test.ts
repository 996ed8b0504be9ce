import { defineKind, jsonSchemaOf, numeric, oneOrMany } from '@shiftwork/protocol';
import Ajv from 'ajv/dist/2020';
import { Command, Option } from 'commander';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { contractBreaks } from '../../scripts/contract/breaks';
import { describeCommands } from '../../scripts/contract/commands';
import { readContract } from '../../scripts/contract/contract';
import { CONTRACT } from '../../scripts/contract/files';
import { schemaBreaks } from '../../scripts/contract/schema-breaks';

describe('an option', () => {
  const schemaOf = (option) => {
    const params = z.strictObject({ option });
    const kind = defineKind({ name: 'a', inputs: z.strictObject({}), params, outputs: {} });
    return jsonSchemaOf(kind).properties.params.properties.option;
  };
  const breaksOf = (before, after) => schemaBreaks(schemaOf(before), schemaOf(after), 'sent', 'x');
  const [number, text] = [z.number(), z.string()];
  const object = z.strictObject;
  const named = (name, fields = {}) => object({ name: z.literal(name), ...fields });

  it.each([
    ['a: was removed', object({ a: text, b: text }), object({ b: text })],
    ['a: is now required', object({ a: text.optional() }), object({ a: text })],
    ['b: is now required', object({ a: text }), object({ a: text, b: text })],
    ['the value "b" was removed', z.enum(['a', 'b']), z.enum(['a'])],
    ['the value "all" was removed', z.union([z.literal('all'), numeric(number)]), numeric(number)],
    ['the type string was removed', text, z.enum(['a'])],
    ['the type string was removed', numeric(number), number],
    ['the type number was removed', number, z.int()],
    ['minimum is narrower', numeric(number.min(0)), numeric(number.positive())],
    ['maximum is narrower', numeric(number), numeric(number.max(9))],
    ['maxLength is narrower', text.max(9), text.max(8)],
    ['minItems is narrower', z.array(text), z.array(text).min(1)],
    ['pattern is narrower', text, text.regex(/a/)],
    ['the default is no longer 1', numeric(number).default(1), numeric(number).default(2)],
    ['the default is no longer 1', number.default(1), number.optional()],
    ['x[]: maximum is narrower', oneOrMany(z.array(number)), oneOrMany(z.array(number.max(1)))],
    ['the type any was removed', oneOrMany(z.array(text)), z.array(text)],
    ['x[1]: minimum is narrower', z.tuple([text, number]), z.tuple([text, number.min(1)])],
    ['x.*: minimum is narrower', z.record(text, number), z.record(text, number.min(1))],
    ['(its keys): maxLength is narrower', z.record(text, text), z.record(text.max(3), text)],
    ['x.*: was removed', z.looseObject({}), object({})],
    ['the value "b" was removed', z.union([named('a'), named('b')]), named('a')],
    [
      'x.a.lr: was removed',
      z.union([named('a', { lr: number }), named('b', { lr: number })]),
      z.union([named('a'), named('b', { lr: number })]),
    ],
  ])('breaks: %s', (message, before, after) => {
    expect(breaksOf(before, after)).toEqual([expect.stringContaining(message)]);
  });

  it.each([
    ['a new optional field', object({}), object({ a: text.optional() })],
    ['a new field with a default', object({}), object({ a: numeric(number).default(1) })],
    ['a default for a required field', object({ a: text }), object({ a: text.default('a') })],
    ['a new value', z.enum(['a']), z.enum(['b', 'a'])],
    ['any text for a few words', z.enum(['a']), text],
    ['a wider range', number.positive().lt(1), number.min(0).max(1)],
    ['fractions too', z.int(), number],
    ['another type too', number, z.union([text, number])],
    ['a new algorithm', named('a'), z.union([named('b'), named('a')])],
    ['a new description', text.describe('One.'), text.describe('Another.')],
  ])('may get %s', (_change, before, after) => {
    expect(breaksOf(before, after)).toEqual([]);
  });

  it('is never passed if Ajv finds a value that it has ceased to accept', () => {
    const bound = fc.integer({ min: 0, max: 2 });
    const bounds = { minimum: bound, exclusiveMaximum: bound };
    const leaf = fc.oneof(
      fc.record(
        { type: fc.constantFrom('number', 'integer'), ...bounds },
        { requiredKeys: ['type'] },
      ),
      fc.record({ type: fc.constant('string'), maxLength: bound }, { requiredKeys: ['type'] }),
      fc.record({ enum: fc.subarray(['a', 'bb', 1], { minLength: 1 }) }),
    );
    const schemas = fc.oneof(leaf, fc.record({ anyOf: fc.tuple(leaf, leaf) }));
    const values = [-1, 0, 0.5, 1, 1.5, 2, 3, '', 'a', 'bb', 'ccc'];
    const ajv = new Ajv();
    let passed = 0;
    const isSound = (before, after) => {
      if (schemaBreaks(before, after, 'sent', 'x').length > 0) {
        return true;
      }
      passed++;
      return values.every((value) => !ajv.validate(before, value) || ajv.validate(after, value));
    };
    fc.assert(fc.property(schemas, schemas, isSound), { seed: 1, numRuns: 2000 });
    expect(passed).toBeGreaterThan(50);
  });
});

describe("Shiftwork's own contract", () => {
  const released = readContract(CONTRACT);
  const { train } = released.kinds.kinds;
  const small = { ...released, kinds: { kinds: { train } } };

  function breaksAfter(change) {
    const changed = structuredClone(small);
    const { paths } = changed.openapi;
    change({
      paths,
      list: paths['/v1/jobs'].get,
      job: paths['/v1/jobs/{id}'].get.responses[200].content['application/json'].schema,
      request: paths['/v1/tokens'].post.requestBody.content['application/json'].schema,
      kinds: changed.kinds.kinds,
      cli: changed.cli,
      exports: changed.exports,
    });
    return contractBreaks(small, changed);
  }

  const reply = 'GET /v1/jobs/{id} reply 200';

  it.each([
    ['POST /v1/jobs: was removed', ({ paths }) => delete paths['/v1/jobs'].post],
    ['GET /v1/jobs reply 200: was removed', ({ list }) => delete list.responses[200]],
    [
      'GET /v1/jobs parameters.query.tag: was removed',
      ({ list }) => (list.parameters = list.parameters.filter(({ name }) => name !== 'tag')),
    ],
    [
      'GET /v1/jobs parameters.query.new: is now required',
      ({ list }) => list.parameters.push({ name: 'new', in: 'query', required: true }),
    ],
    [
      'POST /v1/tokens body.project: is now required',
      ({ request }) => request.required.push('project'),
    ],
    [`${reply}.owner: was removed`, ({ job }) => delete job.properties.owner],
    [`${reply}.id: may now be missing`, ({ job }) => job.required.shift()],
    [
      `${reply}.owner: it may now have the type null`,
      ({ job }) => (job.properties.owner.nullable = true),
    ],
    [
      `${reply}.status: the value "pruned" was removed`,
      ({ job }) => job.properties.status.enum.pop(),
    ],
    ['kind train: was removed', ({ kinds }) => delete kinds.train],
    ['kind train output model: was removed', ({ kinds }) => delete kinds.train.outputs.model],
    [
      'kind train output model: is no longer of the type model',
      ({ kinds }) => (kinds.train.outputs.model.type = 'file'),
    ],
    [
      'kind train spec.params.optimizer.sgd.lr: was removed',
      ({ kinds }) => {
        const { optimizer } = kinds.train.schema.properties.params.properties;
        delete optimizer.anyOf[0].oneOf[0].properties.lr;
      },
    ],
    ['command shiftwork down: was removed', ({ cli }) => delete cli['shiftwork down']],
    [
      'module shiftwork ApiError: was removed',
      ({ exports }) =>
        (exports.shiftwork = exports.shiftwork.filter((name) => name !== 'ApiError')),
    ],
  ])('breaks: %s', (message, change) => {
    expect(breaksAfter(change)).toEqual([message]);
  });

  it('may grow', () => {
    const breaks = breaksAfter(({ paths, list, job, kinds, exports }) => {
      paths['/v1/new'] = paths['/v1/jobs'];
      list.parameters.push({ name: 'new', in: 'query' });
      job.properties.new = { type: 'string' };
      job.required.push('new');
      job.properties.status.enum.push('new');
      kinds.train.outputs.new = { type: 'table' };
      exports.shiftwork.push('new');
    });
    expect(breaks).toEqual([]);
  });
});

describe('a command', () => {
  const run = () => new Command('run');
  const flag = (flags = '--as <form>') => new Option(flags);
  const withFlag = (option) => run().addOption(option);
  const breaksOf = (before, after) =>
    schemaBreaks(describeCommands(before).run, describeCommands(after).run, 'sent', 'run');

  it.each([
    ['run.--as: was removed', withFlag(flag()), run()],
    ['run.-a: was removed', withFlag(flag('-a, --as <form>')), withFlag(flag())],
    ['run.FORM: was removed', withFlag(flag().env('FORM')), withFlag(flag())],
    ['run.--as: the type boolean was removed', withFlag(flag('--as')), withFlag(flag())],
    ['run.--as: is now required', withFlag(flag()), withFlag(flag().makeOptionMandatory())],
    ['run.--as: the default is no longer "a"', withFlag(flag().default('a')), withFlag(flag())],
    [
      'run.--as: the value "b" was removed',
      withFlag(flag().choices(['a', 'b'])),
      withFlag(flag().choices(['a'])),
    ],
    ['run.argument 1: is now required', run().argument('[job]'), run().argument('<job>')],
    [
      'run.argument 1: the type array was removed',
      run().argument('<job...>'),
      run().argument('<job>'),
    ],
  ])('breaks: %s', (message, before, after) => {
    expect(breaksOf(before, after)).toEqual([message]);
  });

  it('may get new flags and optional arguments, and rename an argument', () => {
    const grown = withFlag(flag()).argument('<jobs...>');
    expect(breaksOf(run().argument('<job>'), grown)).toEqual([]);
    expect(breaksOf(run(), run().argument('[job]'))).toEqual([]);
  });
});
