import { encode, type Task } from '@shiftwork/kit';
import type { Parcel } from '@shiftwork/protocol';
import type { Parcels } from '../parcels';
import { hashOf, type TaskCall } from '../tasks';
import type { OrderDraft } from './helpers';

export interface MapCall {
  task: Task;
  items: readonly unknown[];
  shared: unknown;
}

/** The arguments of one `map`. They are encoded, hashed and stored only if something needs that. */
export class Arguments {
  private encoded?: { bytes: Buffer; hash: string };
  private sharedParcel?: Promise<Parcel>;
  private readonly packed: Promise<Parcel>[] = [];

  constructor(
    private readonly call: MapCall,
    private readonly parcels: Parcels,
  ) {}

  keyOf(index: number): string {
    const { task, items } = this.call;
    return hashOf(task.name, this.encodeShared().hash, encode(items[index]));
  }

  callOf(index: number): TaskCall {
    const { task, items, shared } = this.call;
    return { task, item: items[index], shared, keyOf: () => this.keyOf(index) };
  }

  async orderOf(index: number): Promise<OrderDraft> {
    this.sharedParcel ??= this.pack(this.encodeShared().bytes);
    const itemParcel = this.pack(encode(this.call.items[index]));
    const [shared, item] = await Promise.all([this.sharedParcel, itemParcel]);
    return { name: this.call.task.name, key: this.keyOf(index), shared, item };
  }

  discard(): void {
    for (const packing of this.packed) {
      packing.then((parcel) => this.parcels.discard(parcel)).catch(() => {});
    }
  }

  private pack(bytes: Buffer): Promise<Parcel> {
    const packing = this.parcels.pack(bytes);
    this.packed.push(packing);
    return packing;
  }

  private encodeShared() {
    if (!this.encoded) {
      const bytes = encode(this.call.shared);
      this.encoded = { bytes, hash: hashOf(bytes) };
    }
    return this.encoded;
  }
}
