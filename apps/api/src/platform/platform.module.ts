import { type DynamicModule, Module, type OnApplicationShutdown } from '@nestjs/common';
import { WorkerQueues } from '@shiftwork/queue';
import { DataSource } from 'typeorm';
import { openDatabase } from '../database/open';
import { Loops } from './loops';
import { Notifier } from './notifier';
import { ApiSettings } from './settings';

/** The connections that every other module shares. */
@Module({})
export class PlatformModule implements OnApplicationShutdown {
  constructor(
    private readonly database: DataSource,
    private readonly queues: WorkerQueues,
  ) {}

  static with(settings: ApiSettings): DynamicModule {
    const warn = (error: Error) => settings.logger.warn(`The queue is failing: ${error.message}`);
    const providers = [
      { provide: ApiSettings, useValue: settings },
      { provide: DataSource, useFactory: () => openDatabase(settings.databaseUrl) },
      { provide: WorkerQueues, useFactory: () => new WorkerQueues(settings.queueUrl, warn) },
      Notifier,
      Loops,
    ];
    return { module: PlatformModule, global: true, providers, exports: providers };
  }

  async onApplicationShutdown(): Promise<void> {
    await this.queues.close();
    await this.database.destroy();
  }
}
