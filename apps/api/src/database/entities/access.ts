import type { ProjectPolicy, Role } from '@shiftwork/protocol';
import { Column, CreateDateColumn, Entity, PrimaryColumn, PrimaryGeneratedColumn } from 'typeorm';

@Entity('projects')
export class ProjectRow {
  @PrimaryColumn('text') name!: string;
  /** Null until an admin sets one. */
  @Column('json', { nullable: true }) policy!: ProjectPolicy | null;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}

@Entity('tokens')
export class TokenRow {
  @PrimaryGeneratedColumn('uuid') id!: string;
  @Column('text') hash!: string;
  @Column('text') owner!: string;
  @Column('text') role!: Role;
  /** Null for a token that is good in every project. */
  @Column('text', { nullable: true }) project!: string | null;
  @Column('boolean', { default: false }) isFromSettings!: boolean;
  @CreateDateColumn({ type: 'timestamptz' }) createdAt!: Date;
}
