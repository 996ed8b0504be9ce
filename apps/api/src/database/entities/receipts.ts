import { Column, Entity, PrimaryColumn } from 'typeorm';

/** The reply to a request that came with an Idempotency-Key. */
@Entity('receipts')
export class ReceiptRow {
  @PrimaryColumn('text') project!: string;
  @PrimaryColumn('text') owner!: string;
  @PrimaryColumn('text') key!: string;
  /** A hash of what was asked for. */
  @Column('text') request!: string;
  @Column('json') reply!: object;
  @Column('timestamptz') createdAt!: Date;
}
