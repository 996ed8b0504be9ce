import { Controller, Get } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import {
  CODE_VERSION,
  jsonSchemaOf,
  type KindSummary,
  kindSummarySchema,
  type Page,
  pageSchema,
} from '@shiftwork/protocol';
import { z } from 'zod';
import { Needs } from '../access/needs';
import { Documented } from '../http/openapi';
import { ApiSettings } from '../platform/settings';

@ApiTags('System')
@Controller()
export class SystemController {
  constructor(private readonly settings: ApiSettings) {}

  @Get('healthz')
  @Needs('nothing')
  @Documented('Says that the server is alive.', z.object({ version: z.string() }))
  health(): { version: string } {
    return { version: CODE_VERSION };
  }

  @Get('v1/kinds')
  @Needs('read')
  @Documented('Lists the kinds of job, each with its schema.', pageSchema(kindSummarySchema))
  kinds(): Page<KindSummary> {
    const items = this.settings.catalog.kinds.map((kind) => {
      const { name, description, execution, outputs } = kind;
      return { name, description, execution, outputs, schema: jsonSchemaOf(kind) };
    });
    return { items, next: null };
  }
}
