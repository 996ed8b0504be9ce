import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { JobActions } from './actions';
import { JobFactory } from './factory';
import { JobsController } from './jobs.controller';
import { Planner } from './planner';
import { JobQueries } from './queries';
import { Submissions } from './submissions';

@Module({
  imports: [ArtifactsModule],
  controllers: [JobsController],
  providers: [JobActions, JobFactory, JobQueries, Planner, Submissions],
  exports: [JobQueries],
})
export class JobsModule {}
