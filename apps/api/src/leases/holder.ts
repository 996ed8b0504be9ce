import { createParamDecorator, type ExecutionContext, GoneException } from '@nestjs/common';
import { LEASE_TOKEN_HEADER, validate } from '@shiftwork/protocol';
import type { FastifyRequest } from 'fastify';
import { type DataSource, type EntityManager, Raw } from 'typeorm';
import { z } from 'zod';
import { hashToken } from '../access/tokens';
import { JobRow, LeaseRow } from '../database/entities';

const ENDED = 'The lease has ended. Stop its work.';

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
    throw new GoneException(ENDED);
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
    const job = await lockJobOf(transaction, holding.id);
    return write({ transaction, job, lease: await requireLease(transaction, holding) });
  });
}

async function lockJobOf(transaction: EntityManager, lease: string): Promise<JobRow> {
  const id = Raw((column) => `${column} = (SELECT job_id FROM leases WHERE id = :lease)`, {
    lease,
  });
  const job = await transaction.findOne(JobRow, {
    where: { id },
    lock: { mode: 'for_no_key_update' },
  });
  if (!job) {
    throw new GoneException(ENDED);
  }
  return job;
}
