import { Injectable, NotFoundException } from '@nestjs/common';
import { isFinal, type Job, type JobFilter, type Page } from '@shiftwork/protocol';
import { ArrayContains, DataSource, type FindOptionsWhere, In, IsNull, LessThan } from 'typeorm';
import { z } from 'zod';
import { canSee, type Principal, projectFor } from '../access/principal';
import { JobRow } from '../database/entities';
import { Notifier } from '../platform/notifier';
import { idsStartingWith } from './id-prefix';
import { presentJob, presentJobs } from './present';

@Injectable()
export class JobQueries {
  constructor(
    private readonly database: DataSource,
    private readonly notifier: Notifier,
  ) {}

  /** Another project's job looks like no job at all. */
  async require(caller: Principal, id: string): Promise<JobRow> {
    const isId = z.uuid().safeParse(id).success;
    const job = isId && (await this.database.manager.findOneBy(JobRow, { id }));
    if (!job || !canSee(caller, job.project)) {
      throw new NotFoundException(`There is no job ${id}. GET /v1/jobs lists them.`);
    }
    return job;
  }

  async get(caller: Principal, id: string, waitSeconds: number): Promise<Job> {
    const read = () => this.require(caller, id);
    const job = await this.notifier.until(`job:${id}`, waitSeconds, read, ({ status }) =>
      isFinal(status),
    );
    return presentJob(this.database.manager, job);
  }

  async list(caller: Principal, filter: JobFilter): Promise<Page<Job>> {
    const { manager } = this.database;
    const where = conditionsOf(caller, filter);
    const rows = await manager.find(JobRow, {
      where,
      order: { number: 'DESC' },
      take: filter.limit + 1,
    });
    const shown = rows.slice(0, filter.limit);
    const next = rows.length > shown.length ? String(shown.at(-1)?.number) : null;
    return { items: await presentJobs(manager, shown), next };
  }
}

function conditionsOf(caller: Principal, filter: JobFilter): FindOptionsWhere<JobRow> {
  const { parent, status, kind, name, tag, cursor } = filter;
  const isScoped = filter.project !== undefined || caller.project !== null;
  return {
    ...(isScoped && { project: projectFor(caller, filter.project) }),
    ...(filter.idPrefix && { id: idsStartingWith(filter.idPrefix) }),
    ...(parent && { parentId: parent === 'none' ? IsNull() : parent }),
    ...(status && { status: In(status) }),
    ...(kind && { kind }),
    ...(name && { name }),
    ...(tag && { tags: ArrayContains(tag) }),
    ...(cursor && { number: LessThan(Number.parseInt(cursor)) }),
  };
}
