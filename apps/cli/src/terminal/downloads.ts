import type { DownloadOptions, DownloadProgress } from '@shiftwork/client';
import { createProgressView } from './progress';

const MIB = 2 ** 20;

/** Runs some work with a progress bar for whatever it downloads. */
export async function showingDownloads<Result>(
  work: (options: DownloadOptions) => Promise<Result>,
) {
  const view = createProgressView();
  let shown = '';
  const onDownload = ({ name, bytes, total = bytes }: DownloadProgress) => {
    const done = Math.ceil(bytes / MIB);
    if (shown !== `${name} ${done}`) {
      shown = `${name} ${done}`;
      const progress = { done, total: Math.ceil(total / MIB), unit: 'MiB' };
      view.show([{ job: name, name, status: 'running', waitingFor: null, progress }]);
    }
  };
  try {
    return await work({ onDownload });
  } finally {
    view.clear();
  }
}
