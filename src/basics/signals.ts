import type { ChildProcess } from 'node:child_process';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Catches the signals that would end the process, until the function that it returns is called. */
export function catchEndingSignals(onSignal: (signal: NodeJS.Signals) => void): () => void {
  for (const signal of ENDING_SIGNALS) process.on(signal, onSignal);
  return () => ENDING_SIGNALS.forEach((signal) => process.off(signal, onSignal));
}

/** Turns the first of these signals into `stop`. A second one has its usual effect, and ends the process. */
export async function withStopSignal<T>(work: (stop: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const unlisten = catchEndingSignals(() => {
    unlisten();
    controller.abort();
  });
  try {
    return await work(controller.signal);
  } finally {
    unlisten();
  }
}

/** For a child that leads a process group. */
export function signalGroup({ pid }: ChildProcess, signal: NodeJS.Signals): void {
  try {
    if (pid !== undefined) process.kill(-pid, signal);
  } catch {
    // The group has ended already.
  }
}
