import { isDeepStrictEqual } from 'node:util';
import { formsOf, type Schema, tagOf } from './schema';

/** What programs send may only widen. What they read must keep its fields and their types. */
export type Use = 'sent' | 'read';

const FLOORS = ['minLength', 'minItems', 'minProperties'];
const CEILINGS = ['maxLength', 'maxItems', 'maxProperties'];

/** Whether one of these accepts all that another does cannot be told, so any new one counts. */
const OPAQUE_RULES = ['pattern', 'format', 'not', 'multipleOf', 'uniqueItems', 'allOf', 'if'];

/** Each way in which a program written against `before` may fail with `after`. */
export function schemaBreaks(before: Schema, after: Schema, use: Use, path: string): string[] {
  if (isDeepStrictEqual(before, after)) {
    return [];
  }
  const [oldForms, newForms] = [formsOf(before), formsOf(after)];
  const breaks = oldForms.flatMap((form) => {
    const heirs = newForms.filter((heir) => standsFor(heir, form, oldForms, use));
    const attempts = heirs.map((heir) => formBreaks(form, heir, use, path));
    const closest = attempts.sort((one, other) => one.length - other.length)[0];
    return closest ?? [`${path}: ${nameOf(form)} was removed`];
  });
  const others =
    use === 'sent' ? defaultBreaks(before, after, path) : newTypes(oldForms, newForms, path);
  return [...new Set([...breaks, ...others])];
}

function standsFor(heir: Schema, form: Schema, oldForms: Schema[], use: Use): boolean {
  if ('const' in heir) {
    return isDeepStrictEqual(heir.const, form.const);
  }
  if ('const' in form) {
    // Numbers may be written as text, and such text must not pass for a word beside it.
    return hasTypeOf(heir, form) && !oldForms.some((old) => isOpen(old) && hasTypeOf(old, form));
  }
  const fits = hasTypeOf(heir, form) || (use === 'read' && hasTypeOf(form, heir));
  return fits && tagOf(heir)?.value === tagOf(form)?.value;
}

function isOpen(form: Schema): boolean {
  return !('const' in form);
}

function typeOf(form: Schema): string | undefined {
  if (isOpen(form)) {
    return form.type as string | undefined;
  }
  return form.const === null ? 'null' : typeof form.const;
}

function hasTypeOf(wide: Schema, narrow: Schema): boolean {
  const [outer, inner] = [typeOf(wide), typeOf(narrow)];
  const takesAnything = outer === undefined && !('not' in wide);
  return takesAnything || outer === inner || (outer === 'number' && inner === 'integer');
}

function nameOf(form: Schema): string {
  if (!isOpen(form)) {
    return `the value ${JSON.stringify(form.const)}`;
  }
  const tag = tagOf(form);
  return tag ? `the value "${tag.value}"` : `the type ${typeOf(form) ?? 'any'}`;
}

function defaultBreaks(before: Schema, after: Schema, path: string): string[] {
  const isKept = before.default === undefined || isDeepStrictEqual(before.default, after.default);
  return isKept ? [] : [`${path}: the default is no longer ${JSON.stringify(before.default)}`];
}

function newTypes(oldForms: Schema[], newForms: Schema[], path: string): string[] {
  return newForms
    .filter((form) => !oldForms.some((old) => hasTypeOf(old, form)))
    .map((form) => `${path}: it may now have the type ${typeOf(form) ?? 'any'}`);
}

function formBreaks(before: Schema, after: Schema, use: Use, outerPath: string): string[] {
  const tag = tagOf(before);
  const path = tag && tag.field !== 'kind' ? `${outerPath}.${tag.value}` : outerPath;
  const narrowed = use === 'sent' ? narrowedRules(before, after) : [];
  return [
    ...narrowed.map((rule) => `${path}: ${rule} is narrower`),
    ...fieldBreaks(before, after, use, path),
    ...entryBreaks(before, after, use, path),
  ];
}

function narrowedRules(before: Schema, after: Schema): string[] {
  const limit = (schema: Schema, rule: string, open: number) => Number(schema[rule] ?? open);
  return [
    ...(['minimum', 'maximum'] as const).filter((end) => isTighter(before, after, end)),
    ...FLOORS.filter((rule) => limit(after, rule, 0) > limit(before, rule, 0)),
    ...CEILINGS.filter((rule) => limit(after, rule, Infinity) < limit(before, rule, Infinity)),
    ...OPAQUE_RULES.filter(
      (rule) => rule in after && !isDeepStrictEqual(before[rule], after[rule]),
    ),
  ];
}

function isTighter(before: Schema, after: Schema, end: 'minimum' | 'maximum'): boolean {
  const [old, now] = [boundOf(before, end), boundOf(after, end)];
  return now.reach < old.reach || (now.reach === old.reach && now.isStrict && !old.isStrict);
}

/** `reach` grows as the range widens, at either end. */
function boundOf(form: Schema, end: 'minimum' | 'maximum') {
  const sign = end === 'minimum' ? -1 : 1;
  const exclusive = end === 'minimum' ? form.exclusiveMinimum : form.exclusiveMaximum;
  const bound = [form.const, exclusive, form[end]].find((value) => typeof value === 'number');
  return {
    reach: bound === undefined ? Infinity : sign * bound,
    isStrict: exclusive !== undefined && exclusive !== false,
  };
}

function fieldBreaks(before: Schema, after: Schema, use: Use, path: string): string[] {
  const { properties = {}, required = [] } = after;
  const wasRequired = before.required ?? [];
  const changed = Object.entries(before.properties ?? {}).flatMap(([name, field]) => {
    const heir = properties[name];
    return heir
      ? schemaBreaks(field, heir, use, `${path}.${name}`)
      : `${path}.${name}: was removed`;
  });
  if (use === 'read') {
    const doubtful = wasRequired.filter((name) => name in properties && !required.includes(name));
    return [...changed, ...doubtful.map((name) => `${path}.${name}: may now be missing`)];
  }
  const demanded = required.filter(
    (name) => !wasRequired.includes(name) && properties[name]?.default === undefined,
  );
  return [...changed, ...demanded.map((name) => `${path}.${name}: is now required`)];
}

/** Compares the entries of lists and maps. */
function entryBreaks(before: Schema, after: Schema, use: Use, path: string): string[] {
  const compare = (old: Schema | boolean = true, now: Schema | boolean = true, step: string) => {
    if (old === false) {
      return [];
    }
    if (now === false) {
      return use === 'sent' || old !== true ? [`${path}${step}: was removed`] : [];
    }
    return schemaBreaks(old === true ? {} : old, now === true ? {} : now, use, path + step);
  };
  const places = (before.prefixItems ?? []).flatMap((item, index) =>
    compare(item, after.prefixItems?.[index] ?? after.items, `[${index}]`),
  );
  const anyName = { type: 'string' };
  return [
    ...places,
    ...compare(before.items, after.items, '[]'),
    ...compare(before.additionalProperties, after.additionalProperties, '.*'),
    ...compare(before.propertyNames ?? anyName, after.propertyNames ?? anyName, ' (its keys)'),
  ];
}
