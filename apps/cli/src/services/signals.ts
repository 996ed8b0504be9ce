const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/**
 * Fires when the process is asked to stop. Later requests are ignored, since npm passes on a Ctrl-C
 * that the terminal has sent already.
 */
export function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  STOP_SIGNALS.forEach((name) => process.on(name, () => stopping.abort()));
  return stopping.signal;
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    signal.addEventListener('abort', () => resolve(), { once: true });
    if (signal.aborted) {
      resolve();
    }
  });
}
