import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { JobsModule } from '../jobs/jobs.module';
import { EventStreams } from './event-streams';
import { ReportsController } from './reports.controller';

/** What a job has to show: events, metrics, logs, outputs and lineage. */
@Module({
  imports: [ArtifactsModule, JobsModule],
  controllers: [ReportsController],
  providers: [EventStreams],
})
export class ReportsModule {}
