import type { Transfer } from '@shiftwork/client';
import { drawBar, formatBytes, printable } from './text';

const REDRAW_MS = 100;
const PLAIN_LINE_MS = 5000;
const VERBS = { upload: 'Uploading', download: 'Downloading' };

/** On standard error: a live bar on a terminal, and a plain line now and then elsewhere. */
export function createTransferView(): (transfer: Transfer) => void {
  const { stderr } = process;
  let shownAt: number | undefined;
  return (transfer) => {
    shownAt ??= Date.now();
    if (transfer.isOver) {
      shownAt = undefined;
      redraw('');
    } else if (Date.now() - shownAt >= (stderr.isTTY ? REDRAW_MS : PLAIN_LINE_MS)) {
      shownAt = Date.now();
      return stderr.isTTY ? redraw(drawTransfer(transfer)) : console.error(describe(transfer));
    }
  };
}

function redraw(line: string): void {
  const { stderr } = process;
  if (stderr.isTTY) {
    stderr.cursorTo(0);
    stderr.write(line.slice(0, (stderr.columns || 80) - 1));
    stderr.clearLine(1);
  }
}

function drawTransfer(transfer: Transfer): string {
  const bar = transfer.total ? `${drawBar(transfer.done / transfer.total)}  ` : '';
  return bar + describe(transfer);
}

function describe({ direction, name, done, total }: Transfer): string {
  const amount = total
    ? `${formatBytes(Math.min(done, total))} of ${formatBytes(total)}`
    : formatBytes(done);
  return `${VERBS[direction]} ${printable(name)}: ${amount}`;
}
