import { parseAddress } from '../basics/address.js';
import { homeDirectory } from '../settings/values.js';

/** The absolute path that a source names on this machine; undefined for a remote one. Any ".." is left in it. */
export function localPathOf(source: string): string | undefined {
  const address = parseAddress(source);
  // What a helper makes of a bare name is its own affair.
  if (address.kind === 'helper')
    return /^([/.~]|file:)/i.test(address.address) ? localPathOf(address.address) : undefined;
  if (address.kind !== 'path') return undefined;
  const path = address.isUrl ? address.path : address.path.replace(/^~(?=\/|$)/, homeDirectory);
  return path.startsWith('/') ? path : `${process.cwd()}/${path}`;
}
