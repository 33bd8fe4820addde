import { ExitCode, errorCode } from '../basics/errors.js';
import { createLogger } from '../basics/log.js';

/** A reader that leaves early, as `head` does, is no failure of ours. Any other lost output is. */
export function guardStreams(): void {
  for (const stream of [process.stdout, process.stderr]) {
    // oclif's own listener throws.
    stream.removeAllListeners('error').on('error', (error: Error) => {
      if (errorCode(error) === 'EPIPE') return;
      if (stream === process.stdout)
        createLogger(process.stderr).error(`Cannot write the result: ${error.message}.`);
      process.once('exit', () => (process.exitCode ||= ExitCode.failed));
    });
  }
}
