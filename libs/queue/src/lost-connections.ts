import { EventEmitter } from 'node:events';
import pg from 'pg';

/**
 * A pg client whose connection is lost emits an error, which ends the process if nobody listens.
 * BullMQ and TypeORM both hold clients at times with no listener, and BullMQ makes some that no
 * option reaches. So every client drops an unheard error. Its queries still fail, and tell of the loss.
 */
export function outlastLostConnections(): void {
  const { prototype } = pg.Client;
  prototype.emit = function (this: pg.Client, event: string | symbol, ...values: unknown[]) {
    const isUnheard = event === 'error' && this.listenerCount('error') === 0;
    return !isUnheard && EventEmitter.prototype.emit.call(this, event, ...values);
  };
}
