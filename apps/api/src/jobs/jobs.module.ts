import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { JobActions } from './actions';
import { Children } from './children';
import { Conclusions } from './conclusions';
import { JobFactory } from './factory';
import { JobsController } from './jobs.controller';
import { Planner } from './planner';
import { Plans } from './plans';
import { JobQueries } from './queries';
import { Submissions } from './submissions';

@Module({
  imports: [ArtifactsModule],
  controllers: [JobsController],
  providers: [
    Children,
    Conclusions,
    JobActions,
    JobFactory,
    JobQueries,
    Planner,
    Plans,
    Submissions,
  ],
  exports: [JobQueries],
})
export class JobsModule {}
