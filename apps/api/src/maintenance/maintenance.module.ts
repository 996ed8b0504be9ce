import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { JobsModule } from '../jobs/jobs.module';
import { Collector } from './collector';
import { Deletions } from './deletions';
import { MaintenanceController } from './maintenance.controller';

@Module({
  imports: [ArtifactsModule, JobsModule],
  controllers: [MaintenanceController],
  providers: [Collector, Deletions],
})
export class MaintenanceModule {}
