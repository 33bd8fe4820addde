import { PupistryError } from '../basics/errors.js';
import { formatBytes } from '../basics/units.js';
import { MissingObjectError, OversizedObjectError, WriteConflictError } from './store.js';

/** Whether the key means the same in a bucket and in a directory, and stays below the store's root. */
export function isValidKey(key: string): boolean {
  return !/[\p{Cc}\\]/u.test(key) && key.split('/').every((name) => !['', '.', '..'].includes(name));
}

export function checkKey(key: string): void {
  if (!isValidKey(key)) throw new PupistryError(`${JSON.stringify(key)} is not a valid name in a store.`);
}

export function checkKeyPrefix(keyPrefix: string): void {
  if (!isValidKey(`${keyPrefix}x`)) checkKey(keyPrefix);
}

export function missingObject(where: string): MissingObjectError {
  return new MissingObjectError(`${where} does not exist.`, {
    advice: 'It was deleted, or a lifecycle rule expired it. Build and push again.',
  });
}

export function oversizedObject(where: string, maxBytes: number): OversizedObjectError {
  return new OversizedObjectError(`${where} is larger than the ${formatBytes(maxBytes)} allowed for it.`, {
    advice: 'It is not what Pupistry wrote there. Find out who else can write to the store.',
  });
}

export function writeConflict(where: string, Kind = WriteConflictError): WriteConflictError {
  return new Kind(`${where} was changed by someone else in the meantime.`, {
    advice: 'Look at what is there now, then run the command again.',
  });
}

export function changedWhileRead(where: string): PupistryError {
  return new PupistryError(`${where} was replaced while it was being read.`, {
    advice: 'Run the command again.',
  });
}
