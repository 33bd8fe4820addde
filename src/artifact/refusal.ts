import { RefusedError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { shortened } from '../basics/text.js';

const LONGEST_SHOWN = 200;

/** `fault` completes a sentence about the archive, such as "it is cut short". */
export function refuseArchive(fault: string, cause?: unknown): RefusedError {
  return new RefusedError(`Refused the archive: ${fault}.`, {
    advice: 'Find out who published this release, then build and push a sound one.',
    cause,
  });
}

/** `fault` follows the entry's name, such as "is a device". */
export function refuseEntry(path: string, fault: string): RefusedError {
  return refuseArchive(`${quoted(path)} ${fault}`);
}

export function quoted(path: string): string {
  return `"${printable(shortened(path, LONGEST_SHOWN))}"`;
}
