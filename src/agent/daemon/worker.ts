// The worker's side: bin/daemon-worker.js does one job and ends.
import { once } from 'node:events';
import { ExitCode, asExpectedError } from '../../basics/errors.js';
import { type Logger, createLogger } from '../../basics/log.js';
import { stackOf } from '../../basics/stack.js';
import type { Answer, WorkerJob } from './jobs.js';

export async function serveOneJob(): Promise<void> {
  const controller = new AbortController();
  const stop = (): void => controller.abort();
  // A service manager may signal every process of the service, and so this one twice. SIGHUP is the daemon's.
  process.on('SIGTERM', stop).on('SIGINT', stop).on('disconnect', stop);
  process.on('SIGHUP', () => undefined);
  process.stderr.on('error', () => undefined);
  const [job] = (await once(process, 'message')) as [WorkerJob];
  const answer = await answerTo(
    job,
    createLogger(process.stderr, job.given.flags.verbose),
    controller.signal,
  );
  await new Promise((resolve) => process.send?.(answer, resolve));
  await new Promise((resolve) => process.stderr.write('', resolve));
}

async function answerTo(job: WorkerJob, log: Logger, stop: AbortSignal): Promise<Answer> {
  try {
    const { doJob } = await import('./work.js');
    return { reply: await doJob(job, { log, stop, now: () => new Date() }) };
  } catch (error) {
    const expected = asExpectedError(error);
    return {
      problem: {
        message: log.redact(expected?.message ?? `Pupistry met a fault of its own: ${stackOf(error)}`),
        advice: expected?.advice === undefined ? null : log.redact(expected.advice),
        exitCode: expected?.exitCode || ExitCode.failed,
      },
    };
  }
}
