import type { Readable } from 'node:stream';
import { BadRequestException, PayloadTooLargeException } from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import { LIMITS, messageOf, readDocument } from '@shiftwork/protocol';
import type { FastifyInstance, FastifyRequest } from 'fastify';

/** How a route reads its body, whatever content type the request claims. */
type BodyForm = 'document' | 'report' | 'stream';

/** Without it, a body is a document: YAML or JSON within a spec's limits. */
export function ReadsBody(body: BodyForm): MethodDecorator {
  return RouteConfig({ body });
}

export function registerBodyParser(server: FastifyInstance): void {
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', async (request: FastifyRequest, payload: Readable) => {
    const { body: form = 'document' } = request.routeOptions.config as { body?: BodyForm };
    if (form === 'stream') {
      return undefined;
    }
    if (form === 'report') {
      return readJson(await readUpTo(payload, LIMITS.reportBytes));
    }
    return readDocument(await readUpTo(payload, LIMITS.specBytes)) ?? undefined;
  });
}

async function readUpTo(payload: Readable, limit: number): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of payload.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += piece.length;
    if (size > limit) {
      throw new PayloadTooLargeException(`The body may take at most ${limit} bytes.`);
    }
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

/**
 * PostgreSQL can keep neither a NUL nor half a character, and a program may print both.
 * JSON.stringify escapes only lone surrogates. An escaped backslash is matched to step over it.
 */
function storable(json: string): string {
  const escapes = /\\(?:\\|u0000|ud[89a-f]\w\w)/g;
  return json.replace(escapes, (escape) => (escape === '\\\\' ? escape : '\uFFFD'));
}

function readJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(storable(bytes.toString()));
  } catch (error) {
    throw new BadRequestException(`The body is not valid JSON: ${messageOf(error)}`);
  }
}
