import { LIMITS } from '@shiftwork/protocol';
import { expect, it } from 'vitest';
import { Reporter } from '../src/leases/reporter';

it('caps a log, and says so', async () => {
  const reports = [];
  const reporter = new Reporter({ sendReport: async (report) => void reports.push(report) });
  reporter.log('stdout', 'x'.repeat(2 * LIMITS.logLineLength));
  for (let line = 0; line < LIMITS.logLines; line++) {
    reporter.log('stdout', 'more');
  }
  await reporter.flush();
  const lines = reports.flatMap(({ logs }) => logs);
  expect([lines.length, lines[0].text.length]).toEqual([LIMITS.logLines, LIMITS.logLineLength]);
  expect(reports.flatMap(({ warnings }) => warnings)).toEqual([
    expect.stringContaining('Only the first'),
  ]);
});
