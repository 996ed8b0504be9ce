import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { Health } from './health';
import { Meters } from './meters';
import { SystemController } from './system.controller';

@Module({
  imports: [ArtifactsModule],
  controllers: [SystemController],
  providers: [Health, Meters],
})
export class SystemModule {}
