import type { Logger } from '../../basics/log.js';

export interface QuietLog {
  log: Logger;
  /** Every warning and error so far, whether or not it was shown. */
  said: string[];
  /** From now on everything is shown. */
  speakUp(): void;
}

/** Leaves out the warnings and errors in `saidBefore`, with the advice below them. `--verbose` still shows them. */
export function quietLog(log: Logger, saidBefore: readonly string[]): QuietLog {
  const said: string[] = [];
  let known = new Set(saidBefore);
  let skipping = false;

  const once =
    (level: 'warn' | 'error') =>
    (message: string): void => {
      const gist = gistOf(message);
      said.push(gist);
      skipping = known.has(gist);
      log[skipping ? 'debug' : level](message);
    };

  return {
    said,
    speakUp: () => (known = new Set()),
    log: {
      ...log,
      warn: once('warn'),
      error: once('error'),
      info(message): void {
        skipping &&= message.startsWith('  ');
        log[skipping ? 'debug' : 'info'](message);
      },
    },
  };
}

/** S3's addresses change from one try to the next, and the trouble is still the same. */
function gistOf(message: string): string {
  return message.replace(/\b\d{1,3}(\.\d{1,3}){3}\b/g, '');
}
