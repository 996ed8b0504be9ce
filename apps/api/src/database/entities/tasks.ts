import type { Parcel, TaskOrder, TaskReply } from '@shiftwork/protocol';
import { Column, Entity, PrimaryColumn } from 'typeorm';

/** A task on its way to a lent slot, or its reply on the way back. */
@Entity('tasks')
export class TaskRow {
  @PrimaryColumn('uuid') leaseId!: string;
  @PrimaryColumn('integer') number!: number;
  @Column('uuid') loanId!: string;
  @Column('json') order!: TaskOrder;
  @Column('json', { nullable: true }) reply!: TaskReply | null;
}

@Entity('saved_tasks')
export class SavedTaskRow {
  @PrimaryColumn('uuid') jobId!: string;
  @PrimaryColumn('text') key!: string;
  @Column('boolean') isFinished!: boolean;
  @Column('json') value!: Parcel;
}
