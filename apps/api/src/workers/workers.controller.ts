import { Body, Controller, Get, HttpCode, Param, Put } from '@nestjs/common';
import { ApiExcludeEndpoint, ApiTags } from '@nestjs/swagger';
import {
  type Heartbeat,
  type HeartbeatReply,
  heartbeatSchema,
  type Page,
  pageSchema,
  type WorkerSummary,
  workerSchema,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { Needs } from '../access/needs';
import { Documented } from '../http/openapi';
import { Workers } from './workers';

@ApiTags('Workers')
@Controller('v1/workers')
export class WorkersController {
  constructor(private readonly workers: Workers) {}

  @Get()
  @Needs('read')
  @Documented('Lists workers, with their devices and what runs on them.', pageSchema(workerSchema))
  list(): Promise<Page<WorkerSummary>> {
    return this.workers.list();
  }

  @Put(':id')
  @Needs('work')
  @HttpCode(200)
  @ApiExcludeEndpoint()
  heartbeat(
    @Param('id', { schema: z.uuid() }) id: string,
    @Body({ schema: heartbeatSchema }) heartbeat: Heartbeat,
  ): Promise<HeartbeatReply> {
    return this.workers.receiveHeartbeat(id, heartbeat);
  }
}
