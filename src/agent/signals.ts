const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Turns the first of these signals into `stop`. A second one has its usual effect, and ends the process. */
export async function withStopSignal<T>(work: (stop: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const unlisten = (): void => STOP_SIGNALS.forEach((signal) => process.off(signal, onSignal));

  function onSignal(): void {
    unlisten();
    controller.abort();
  }

  STOP_SIGNALS.forEach((signal) => process.on(signal, onSignal));
  try {
    return await work(controller.signal);
  } finally {
    unlisten();
  }
}
