import { rm } from 'node:fs/promises';
import type {
  LocalOrder,
  LocalParcel,
  LocalReply,
  Parcel,
  StoredBlob,
  TaskOrder,
  TaskReply,
} from '@shiftwork/protocol';
import type { Work } from '../leases/work';

/** Puts a runner's parcels in the store when they are bound for another machine. */
export class ParcelPost {
  private readonly stored = new Map<string, Promise<StoredBlob>>();

  constructor(private readonly work: Pick<Work, 'api' | 'files'>) {}

  async sendOrder(order: LocalOrder): Promise<TaskOrder> {
    const [item, shared] = await Promise.all([this.send(order.item), this.send(order.shared)]);
    return { ...order, item, shared };
  }

  /** Its reader discards the stored copy. */
  async sendReply({ result, ...reply }: LocalReply): Promise<TaskReply> {
    if (!result || !('path' in result)) {
      return { ...reply, result };
    }
    const blob = await this.work.files.storeFile('scratch', result.path);
    await rm(result.path);
    return { ...reply, result: blob };
  }

  async discard(parcel: LocalParcel): Promise<void> {
    if ('sha256' in parcel) {
      await this.work.api.discard(parcel.sha256);
    } else if ('path' in parcel) {
      const blob = await this.stored.get(parcel.path)?.catch(() => undefined);
      this.stored.delete(parcel.path);
      await Promise.all([rm(parcel.path, { force: true }), blob && this.discard(blob)]);
    }
  }

  /** A shared argument goes with many orders, and is stored once. */
  private async send(parcel: LocalParcel): Promise<Parcel> {
    if (!('path' in parcel)) {
      return parcel;
    }
    const storing =
      this.stored.get(parcel.path) ?? this.work.files.storeFile('scratch', parcel.path);
    this.stored.set(parcel.path, storing);
    return storing;
  }
}
