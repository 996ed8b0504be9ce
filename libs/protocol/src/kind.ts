import type { z } from 'zod';
import type { OutputType } from './api/outputs';
import type { Controller } from './controller';
import { type FieldError, ValidationError } from './errors';
import type { Spec } from './spec/envelope';
import { suggest } from './suggest';

type Section = z.ZodType<Record<string, unknown>>;

export interface DeclaredOutput {
  type: OutputType;
  description: string;
}

export type SpecOf<Inputs extends Section, Params extends Section> = Omit<
  Spec,
  'inputs' | 'params'
> & { inputs: z.output<Inputs>; params: z.output<Params> };

/** All that the control plane knows of a kind. A compute kind's function lives elsewhere. */
export interface Kind<
  Name extends string = string,
  Inputs extends Section = Section,
  Params extends Section = Section,
  Output extends string = string,
> {
  name: Name;
  description: string;
  execution: 'compute' | 'command' | 'controller';
  inputs: Inputs;
  params: Params;
  outputs: Record<Output, DeclaredOutput>;
  /** The param that `extend` raises, such as `rounds`. */
  budget?: string;
  /** Rules that span several fields. */
  check?(spec: SpecOf<Inputs, Params>, catalog: Catalog): FieldError[];
  controller?: Controller<SpecOf<Inputs, Params>>;
}

export function defineKind<
  Name extends string,
  Inputs extends Section,
  Params extends Section,
  Output extends string,
>(kind: Kind<Name, Inputs, Params, Output>): Kind<Name, Inputs, Params, Output> {
  return kind;
}

/** The kinds that a server accepts. */
export class Catalog {
  private readonly byName = new Map<string, Kind>();

  constructor(readonly kinds: readonly Kind[]) {
    for (const kind of kinds) {
      if (this.byName.has(kind.name)) {
        throw new Error(`Two kinds are named "${kind.name}". Rename one of them.`);
      }
      this.byName.set(kind.name, kind);
    }
  }

  require(name: unknown): Kind {
    const written = typeof name === 'string' ? name : '';
    const kind = this.byName.get(written);
    if (!kind) {
      const fault = written === '' ? 'is required' : `"${written}" is unknown`;
      throw ValidationError.at('kind', `${fault}. ${suggest(written, [...this.byName.keys()])}`);
    }
    return kind;
  }
}
