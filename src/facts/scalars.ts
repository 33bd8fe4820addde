// What a YAML value with no quotes means. agent.facts and facts files were released with different rules for numbers.
import { ExactNumber } from './facts.js';

export function isTrue(written: string): boolean {
  return /^(true|yes|on)$/i.test(written);
}

export function isFalse(written: string): boolean {
  return /^(false|no|off)$/i.test(written);
}

export function isNull(written: string): boolean {
  return /^(|~|null|Null|NULL)$/.test(written);
}

/** A number only if JavaScript prints it as it was written, so that 007, 1.10 and 1.0 stay text. */
export function settingsFact(written: string): string | number | boolean {
  if (isTrue(written) || isFalse(written)) return isTrue(written);
  return /^-?[\d.]+$/.test(written) && String(Number(written)) === written ? Number(written) : written;
}

/** A number only if Puppet would print it as it was written, so that 010 and 1.10 stay text and 1.0 is a Float. */
export function fileFact(written: string, anyNumber: boolean): unknown {
  if (isNull(written)) return null;
  if (isTrue(written) || isFalse(written)) return isTrue(written);
  if (!/^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/.test(written)) return written;
  const number = Number(written);
  if (!Number.isFinite(number)) return written;
  if (/^-?\d+$/.test(written)) return Number.isSafeInteger(number) ? number : new ExactNumber(written);
  if (!anyNumber && !/^-?\d+\.(0|\d*[1-9])$/.test(written)) return written;
  return Number.isInteger(number) ? new ExactNumber(written) : number;
}
