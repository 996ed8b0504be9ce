import { Module } from '@nestjs/common';
import { ArtifactsController } from './artifacts.controller';
import { Blobs } from './blobs';
import { Downloads } from './downloads';
import { References } from './references';
import { Uploads } from './uploads';

@Module({
  controllers: [ArtifactsController],
  providers: [Blobs, Downloads, References, Uploads],
  exports: [Blobs, Downloads, References],
})
export class ArtifactsModule {}
