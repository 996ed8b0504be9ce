import { at } from '@shiftwork/protocol';
import { placeholder, type Value } from '../expression';
import { type Computed, leavesOf, mapLeaves, type Traced } from '../trees';
import type { DeviceOptions } from './providers';
import type { Stored } from './resident';
import { inputName, type Output, Session } from './session';

/** Each holds its own copy of frozen weights, and clients' last batches come in many sizes. */
const MOST_SPECIALISATIONS = 8;

interface Specialisation {
  session: Session;
  /** The function's result, which gives the outputs their structure. */
  results: unknown;
}

/** A function on values, compiled once for each set of shapes that it is called with. */
export class Program<Arguments, Results> {
  private readonly specialisations = new Map<string, Specialisation>();

  constructor(
    private readonly define: (inputs: Traced<Arguments>) => Results,
    private readonly options: DeviceOptions,
    /** Tells, by its path, a result that stays on the device where it can. */
    private readonly isKept: (path: string) => boolean = () => false,
  ) {}

  async run(inputs: Arguments): Promise<Computed<Results>> {
    const { session, results } = await this.specialise(inputs);
    const outputs = await session.run(leavesOf<Stored>(inputs));
    let next = 0;
    return mapLeaves(results, () => at(outputs, next++)) as Computed<Results>;
  }

  private async specialise(inputs: Arguments): Promise<Specialisation> {
    const signature = signatureOf(inputs);
    const specialisation = this.specialisations.get(signature) ?? (await this.compile(inputs));
    // Moving it to the end keeps the map in order of last use.
    this.specialisations.delete(signature);
    this.specialisations.set(signature, specialisation);
    await this.evict();
    return specialisation;
  }

  private async compile(inputs: Arguments): Promise<Specialisation> {
    let next = 0;
    const traced = mapLeaves(inputs, ({ shape, dtype }: Stored) =>
      placeholder(inputName(next++), shape, dtype),
    );
    const results = this.define(traced as Traced<Arguments>);
    const outputs: Output[] = [];
    mapLeaves(results, (value: Value, path) => outputs.push({ value, isKept: this.isKept(path) }));
    return { session: await Session.create(outputs, this.options), results };
  }

  private async evict(): Promise<void> {
    const [oldest] = this.specialisations;
    if (oldest && this.specialisations.size > MOST_SPECIALISATIONS) {
      const [signature, { session }] = oldest;
      this.specialisations.delete(signature);
      await session.release();
    }
  }
}

function signatureOf(inputs: unknown): string {
  const parts: string[] = [];
  mapLeaves(inputs, ({ dtype, shape }: Stored, path) => parts.push(path, dtype, shape.join()));
  return parts.join(' ');
}
