import { Module } from '@nestjs/common';
import { OutboxRelay } from './outbox-relay';
import { Scheduler } from './scheduler';
import { Sweeper } from './sweeper';

@Module({ providers: [OutboxRelay, Scheduler, Sweeper] })
export class SchedulingModule {}
