import { Module } from '@nestjs/common';
import { ArtifactsModule } from '../artifacts/artifacts.module';
import { Claims } from './claims';
import { FanOut } from './fan-out';
import { FanOutController } from './fan-out.controller';
import { LeaseFiles } from './files';
import { LeasesController } from './leases.controller';
import { Results } from './results';

/** The routes through which workers carry out their leases. They are not a public contract. */
@Module({
  imports: [ArtifactsModule],
  controllers: [LeasesController, FanOutController],
  providers: [Claims, FanOut, LeaseFiles, Results],
})
export class LeasesModule {}
