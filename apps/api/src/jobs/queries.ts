import { Injectable, NotFoundException } from '@nestjs/common';
import { isFinal, type Job, type JobFilter, type Page } from '@shiftwork/protocol';
import { DataSource } from 'typeorm';
import { z } from 'zod';
import { canSee, type Principal, projectFor } from '../access/principal';
import { JobRow } from '../database/entities';
import { Notifier } from '../platform/notifier';
import { listJobs } from './listing';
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
    const isScoped = filter.project !== undefined || caller.project !== null;
    const project = isScoped ? projectFor(caller, filter.project) : undefined;
    const { items, next } = await listJobs(manager, { ...filter, project });
    return { items: await presentJobs(manager, items), next };
  }
}
