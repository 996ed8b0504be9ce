import { endProcess } from '@shiftwork/embedded';
import { findStack, withStackLock } from '../stack/record';
import { print, type Printing } from '../terminal/print';

export function down(options: Printing): Promise<void> {
  return withStackLock(async () => {
    const stack = await findStack();
    if (stack) {
      await endProcess(stack.pid, 'SIGTERM');
    }
    const state = stack ? 'has stopped' : 'is not running';
    print(options, { stopped: stack !== undefined }, `The embedded stack ${state}.`);
  });
}
