import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { JobsModule } from '../jobs/jobs.module';
import { CurveKeeper } from './curve-keeper';
import { EventStreams } from './event-streams';
import { ReportsController } from './reports.controller';

/** What a job has to show: events, metrics, logs, outputs and lineage. */
@Module({
  imports: [ArtifactsModule, JobsModule],
  controllers: [ReportsController],
  providers: [CurveKeeper, EventStreams],
})
export class ReportsModule {}
