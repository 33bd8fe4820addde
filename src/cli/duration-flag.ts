import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { parseDuration } from '../basics/units.js';

const LONGEST_SECONDS = 100 * 365 * 86_400;

/** A flag whose value is a time span, in seconds once parsed. */
export const durationFlag = Flags.custom<number>({
  helpValue: 'TIME',
  parse(text) {
    const seconds = parseDuration(text);
    if (seconds !== undefined && seconds <= LONGEST_SECONDS) return Promise.resolve(Math.ceil(seconds));
    return Promise.reject(
      new UsageError(`"${text}" is not a time span.`, { advice: 'Write it as 90s, 5m, 2h or 30d.' }),
    );
  },
});
