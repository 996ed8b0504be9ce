import { createParamDecorator, type ExecutionContext, GoneException } from '@nestjs/common';
import { LEASE_TOKEN_HEADER, validate } from '@shiftwork/protocol';
import type { FastifyRequest } from 'fastify';
import type { DataSource, EntityManager } from 'typeorm';
import { z } from 'zod';
import { hashToken } from '../access/tokens';
import { type JobRow, LeaseRow } from '../database/entities';
import { lockJob } from '../lifecycle/jobs';

/** Picks out a lease only for the worker that claimed it last. */
export interface Holding {
  id: string;
  tokenHash?: string;
}

export const Holder = createParamDecorator((_: unknown, context: ExecutionContext): Holding => {
  const request = context.switchToHttp().getRequest<FastifyRequest>();
  const { id } = validate(z.object({ id: z.uuid() }), request.params);
  return { id, tokenHash: hashToken(String(request.headers[LEASE_TOKEN_HEADER])) };
});

export async function requireLease(database: EntityManager, holding: Holding): Promise<LeaseRow> {
  const lease = await database.findOneBy(LeaseRow, holding);
  if (!lease) {
    throw new GoneException('The lease has ended. Stop its work.');
  }
  return lease;
}

export interface Held {
  transaction: EntityManager;
  job: JobRow;
  lease: LeaseRow;
}

/** Every write for a job goes through this, so a superseded attempt changes nothing. */
export function underLease<Result>(
  database: DataSource,
  holding: Holding,
  write: (held: Held) => Promise<Result>,
): Promise<Result> {
  return database.transaction(async (transaction) => {
    const { jobId } = await requireLease(transaction, holding);
    const job = await lockJob(transaction, jobId);
    return write({ transaction, job, lease: await requireLease(transaction, holding) });
  });
}
