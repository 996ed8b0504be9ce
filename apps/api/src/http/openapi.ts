import { applyDecorators, HttpCode, type INestApplication } from '@nestjs/common';
import { ApiOperation, ApiResponse, DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { CODE_VERSION, problemSchema } from '@shiftwork/protocol';
import type { z } from 'zod';

/** Describes a route and its reply. Without a schema, the reply is not JSON. */
export function Documented(summary: string, schema?: z.ZodType, status = 200): MethodDecorator {
  return applyDecorators(
    HttpCode(status),
    ApiOperation({ summary }),
    ApiResponse({ status, description: 'Success.', ...(schema && { standardSchema: schema }) }),
    ApiResponse({ status: 'default', description: 'A problem.', standardSchema: problemSchema }),
  );
}

export function serveOpenApi(application: INestApplication): void {
  const outline = new DocumentBuilder()
    .setTitle('Shiftwork')
    .setVersion(CODE_VERSION)
    .addBearerAuth()
    .addSecurityRequirements('bearer')
    .build();
  SwaggerModule.setup(
    'docs',
    application,
    () => SwaggerModule.createDocument(application, outline),
    {
      jsonDocumentUrl: 'openapi.json',
      raw: ['json'],
      customSiteTitle: 'Shiftwork API',
      // The default would send the document to an outside validator.
      swaggerOptions: { validatorUrl: null },
    },
  );
}
