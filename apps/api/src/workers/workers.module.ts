import { Module } from '@nestjs/common';
import { Workers } from './workers';
import { WorkersController } from './workers.controller';

@Module({ controllers: [WorkersController], providers: [Workers] })
export class WorkersModule {}
