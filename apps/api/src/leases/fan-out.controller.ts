import { Body, Controller, Get, Param, Post, Put } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import {
  type Dispatch,
  dispatchSchema,
  type FanOutNews,
  helpersWantedSchema,
  type NewsQuery,
  newsQuerySchema,
  type SavedTask,
  savedTaskSchema,
  sha256Schema,
  type TaskOrder,
  type TaskReply,
  taskReplySchema,
} from '@shiftwork/protocol';
import { Needs } from '../access/needs';
import { ReadsBody } from '../http/bodies';
import { FanOut } from './fan-out';
import { Holder, type Holding } from './holder';

@ApiExcludeController()
@Needs('work')
@Controller('v1/leases/:id')
export class FanOutController {
  constructor(private readonly fanOut: FanOut) {}

  @Put('helpers')
  wantHelpers(
    @Holder() holding: Holding,
    @Body({ schema: helpersWantedSchema }) body: { count: number },
  ) {
    return this.fanOut.wantHelpers(holding, body.count);
  }

  @Post('news')
  @ReadsBody('report')
  awaitNews(
    @Holder() holding: Holding,
    @Body({ schema: newsQuerySchema }) query: NewsQuery,
  ): Promise<FanOutNews> {
    return this.fanOut.awaitNews(holding, query);
  }

  @Post('orders')
  @ReadsBody('report')
  dispatch(@Holder() holding: Holding, @Body({ schema: dispatchSchema }) dispatch: Dispatch) {
    return this.fanOut.dispatch(holding, dispatch);
  }

  @Get('orders')
  openOrders(@Holder() holding: Holding): Promise<TaskOrder[]> {
    return this.fanOut.openOrders(holding);
  }

  @Post('replies')
  @ReadsBody('report')
  reply(@Holder() holding: Holding, @Body({ schema: taskReplySchema }) reply: TaskReply) {
    return this.fanOut.reply(holding, reply);
  }

  @Post('saved-tasks')
  @ReadsBody('report')
  saveTask(@Holder() holding: Holding, @Body({ schema: savedTaskSchema }) saved: SavedTask) {
    return this.fanOut.saveTask(holding, saved);
  }

  @Get('saved-tasks/:key')
  findSavedTask(@Holder() holding: Holding, @Param('key', { schema: sha256Schema }) key: string) {
    return this.fanOut.findSavedTask(holding, key);
  }
}
