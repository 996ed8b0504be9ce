import { Body, Controller, Get, HttpCode, Param, Post, Put } from '@nestjs/common';
import { ApiExcludeEndpoint, ApiTags } from '@nestjs/swagger';
import {
  type HeartbeatReply,
  type Page,
  pageSchema,
  type WorkerSummary,
  workerSchema,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { Needs } from '../access/needs';
import { Caller, type Principal } from '../access/principal';
import { Documented } from '../http/openapi';
import { readHeartbeat } from './compatibility';
import { Workers } from './workers';

@ApiTags('Workers')
@Controller('v1/workers')
export class WorkersController {
  constructor(private readonly workers: Workers) {}

  @Get()
  @Needs('read')
  @Documented('Lists workers, with their devices and what runs on them.', pageSchema(workerSchema))
  list(@Caller() caller: Principal): Promise<Page<WorkerSummary>> {
    return this.workers.list(caller);
  }

  @Post(':id/drain')
  @Needs('operate')
  @Documented('Gives a worker, named by id or name, no more work.', pageSchema(workerSchema))
  drain(@Caller() caller: Principal, @Param('id') id: string): Promise<Page<WorkerSummary>> {
    return this.workers.setDraining(caller, id, true);
  }

  @Post(':id/undrain')
  @Needs('operate')
  @Documented('Gives a drained worker work again.', pageSchema(workerSchema))
  undrain(@Caller() caller: Principal, @Param('id') id: string): Promise<Page<WorkerSummary>> {
    return this.workers.setDraining(caller, id, false);
  }

  @Put(':id')
  @Needs('work')
  @HttpCode(200)
  @ApiExcludeEndpoint()
  heartbeat(
    @Param('id', { schema: z.uuid() }) id: string,
    @Body() heartbeat: unknown,
  ): Promise<HeartbeatReply> {
    return this.workers.receiveHeartbeat(id, readHeartbeat(heartbeat));
  }
}
