const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const LAST_WORDS_MS = 1000;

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

/**
 * For a service that has stopped. BullMQ, closed while it reconnects to Redis, may open one more
 * connection, which would keep the process for ever.
 */
export function exitSoon(): void {
  setTimeout(() => process.exit(), LAST_WORDS_MS).unref();
}
