import { Module } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { AccessController } from './access.controller';
import { AccessGuard } from './access.guard';
import { Projects } from './projects';
import { Tokens } from './tokens';

@Module({
  controllers: [AccessController],
  providers: [Projects, Tokens, { provide: APP_GUARD, useClass: AccessGuard }],
})
export class AccessModule {}
