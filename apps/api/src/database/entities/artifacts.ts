import type { Content } from '@shiftwork/protocol';
import { Column, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

/** A project's right to some content. The store keeps each content once, for all projects. */
@Entity('artifacts')
export class ArtifactRow {
  @PrimaryGeneratedColumn({ type: 'bigint' }) id!: number;
  @Column('text') project!: string;
  @Column('text') owner!: string;
  @Column('text', { nullable: true }) name!: string | null;
  @Column('integer', { nullable: true }) version!: number | null;
  @Column('text') sha256!: string;
  @Column('json') content!: Content;
  /** The job whose output it is. */
  @Column('uuid', { nullable: true }) jobId!: string | null;
  @Column('timestamptz') createdAt!: Date;
}

@Entity('job_inputs')
export class JobInputRow {
  @PrimaryColumn('uuid') jobId!: string;
  @PrimaryColumn('text') path!: string;
  @Column('text') source!: string;
  @Column('text') sha256!: string;
  @Column('json') content!: Content;
  @Column('uuid', { nullable: true }) producedBy!: string | null;
}
