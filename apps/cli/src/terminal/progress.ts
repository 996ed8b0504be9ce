import type { Activity } from '@shiftwork/protocol';
import { createLogUpdate } from 'log-update';
import { drawBar, formatDuration, printable } from './text';

const MOST_LINES = 12;
const PLAIN_STEPS = 5;

export interface ProgressView {
  show(activities: Activity[]): void;
  /** Adds a line that stays. */
  print(text: string): void;
  clear(): void;
}

/** On standard error: live bars on a terminal, and a plain line now and then elsewhere. */
export function createProgressView(): ProgressView {
  return process.stderr.isTTY ? liveView() : plainView();
}

function liveView(): ProgressView {
  const update = createLogUpdate(process.stderr, { showCursor: true });
  let frame = '';
  return {
    show(activities) {
      const shown = activities.slice(0, MOST_LINES);
      const width = Math.max(...shown.map(({ name }) => name.length));
      frame = shown
        .map((one) => `${printable(one.name).padEnd(width)}  ${drawState(one)}`)
        .join('\n');
      update(frame);
    },
    print(text) {
      update.clear();
      console.error(printable(text));
      update(frame);
    },
    clear: () => update.clear(),
  };
}

function plainView(): ProgressView {
  const told = new Map<string, string>();
  return {
    show(activities) {
      for (const activity of activities) {
        const milestone = milestoneOf(activity);
        if (told.get(activity.job) !== milestone) {
          told.set(activity.job, milestone);
          console.error(printable(`${activity.name}: ${describeState(activity)}`));
        }
      }
    },
    print: (text) => console.error(printable(text)),
    clear() {},
  };
}

function milestoneOf({ status, waitingFor, progress }: Activity): string {
  const step = progress && Math.floor((PLAIN_STEPS * progress.done) / progress.total);
  return [status, waitingFor, progress?.unit, step].join();
}

function describeState({ status, waitingFor, progress }: Activity): string {
  if (status === 'running' && progress) {
    const { done, total, unit, secondsLeft } = progress;
    const left = secondsLeft === undefined ? '' : `, ${formatDuration(secondsLeft)} left`;
    return `${done}/${total} ${unit}${left}`;
  }
  return waitingFor ? `${status}. ${waitingFor}` : status;
}

function drawState(activity: Activity): string {
  const { done = 0, total = 1 } = activity.progress ?? {};
  return `${drawBar(done / total)}  ${printable(describeState(activity))}`;
}
