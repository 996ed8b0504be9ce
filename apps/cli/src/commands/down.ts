import { endProcess } from '@shiftwork/embedded';
import { findStack, withStackLock } from '../stack/record';

export function down(): Promise<void> {
  return withStackLock(async () => {
    const stack = await findStack();
    if (stack) {
      await endProcess(stack.pid, 'SIGTERM');
    }
    console.log(stack ? 'The embedded stack has stopped.' : 'The embedded stack is not running.');
  });
}
