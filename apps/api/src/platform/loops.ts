import { setTimeout as sleep } from 'node:timers/promises';
import { type BeforeApplicationShutdown, Injectable } from '@nestjs/common';
import { messageOf } from '@shiftwork/protocol';
import type { Topic } from '../database/notify';
import { Notifier } from './notifier';
import { ApiSettings } from './settings';

export const PASS_INTERVAL_MS = 1000;

/** About what a worker needs to hear of a lease and start on it. */
const GIVE_WAY_MS = 30;

/** Runs the api's background work. Each pass is safe to repeat, and to run in several processes. */
@Injectable()
export class Loops implements BeforeApplicationShutdown {
  private readonly running: Promise<void>[] = [];
  private pause?: Promise<void>;

  constructor(
    private readonly notifier: Notifier,
    private readonly settings: ApiSettings,
  ) {}

  /** Runs a pass whenever the topic is notified, and at least once a second. */
  start(topic: Topic, pass: () => Promise<void>): void {
    this.running.push(this.repeat(topic, pass));
  }

  /** Delays the passes that are about to come due, so that a waiting worker is served first. */
  giveWay(): void {
    this.pause = sleep(GIVE_WAY_MS);
  }

  async beforeApplicationShutdown(): Promise<void> {
    await Promise.all(this.running);
  }

  private async repeat(topic: Topic, pass: () => Promise<void>): Promise<void> {
    for await (const _change of this.notifier.changes(topic, { pollMs: PASS_INTERVAL_MS })) {
      try {
        await this.pause;
        await pass();
      } catch (error) {
        this.settings.logger.warn(`The ${topic} pass failed, and will repeat: ${messageOf(error)}`);
      }
    }
  }
}
