import { encode, type Task } from '@shiftwork/kit';
import type { LocalParcel } from '@shiftwork/protocol';
import type { Parcels } from '../parcels';
import { hashOf, type TaskCall } from '../tasks';
import type { OrderDraft } from './helpers';

export interface MapCall {
  task: Task;
  items: readonly unknown[];
  shared: unknown;
}

/** The arguments of one `map`. They are encoded, hashed and packed only if something needs that. */
export class Arguments {
  private encoded?: { bytes: Buffer; hash: string };
  private sharedParcel?: LocalParcel;
  private readonly packed: LocalParcel[] = [];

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

  orderOf(index: number): OrderDraft {
    const shared = (this.sharedParcel ??= this.pack(this.encodeShared().bytes));
    const item = this.pack(encode(this.call.items[index]));
    return { name: this.call.task.name, key: this.keyOf(index), shared, item };
  }

  discard(): void {
    this.packed.forEach((parcel) => this.parcels.discard(parcel));
  }

  private pack(bytes: Buffer): LocalParcel {
    const parcel = this.parcels.pack(bytes);
    this.packed.push(parcel);
    return parcel;
  }

  private encodeShared() {
    if (!this.encoded) {
      const bytes = encode(this.call.shared);
      this.encoded = { bytes, hash: hashOf(bytes) };
    }
    return this.encoded;
  }
}
