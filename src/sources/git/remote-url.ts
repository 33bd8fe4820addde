import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseAddress, percentDecoded, withoutCredentials } from '../../basics/address.js';
import { PupistryError } from '../../basics/errors.js';
import { localPathOf } from '../local-path.js';

const LONGEST_URL = 2048;

export function checkRemoteUrl(url: string): void {
  refuseUnclearHost(url);
  const fault = [
    url.trim() === '' && 'is empty',
    url.length > LONGEST_URL && `is longer than ${LONGEST_URL} characters`,
    /\p{Cc}/u.test(percentDecoded(url)) && 'holds a control character',
    /^([a-z+]+:\/\/)?([^/@]*@)?\[?-/i.test(url) && 'would be read as an option',
    /^(ext|fd)(::|:\/\/)/i.test(url) && 'names a command or a file descriptor',
  ].find((reason) => reason !== false);
  if (fault === undefined) return;
  throw new PupistryError(`The git URL "${withoutCredentials(url).slice(0, 200)}" ${fault}.`, {
    advice: 'Give an SSH or HTTPS URL, or a path.',
  });
}

/**
 * Git would end the host sooner than we do, so the URL could share another's cache, and its password would not
 * be recognised as one. That is also why it is not repeated.
 */
function refuseUnclearHost(url: string): void {
  if (!parseAddress(url).unclear) return;
  throw new PupistryError('The git URL has a host, port or password that cannot be told apart.', {
    advice:
      'In a password, write / as %2F, ? as %3F, # as %23 and a space as %20. A port is a number, and a URL starts with its scheme.',
  });
}

/** The same for every spelling of the credentials, and from any working directory. */
export function remoteIdentity(url: string): string {
  const address = parseAddress(url);
  if (address.kind === 'path' && !address.isUrl && !url.startsWith('~')) return resolve(url);
  return withoutCredentials(url) + (/^https?:\/\/[^?]*(\?.*)$/i.exec(url)?.[1] ?? '');
}

/** Undefined unless the URL is reached over SSH. */
export function sshHostOf(url: string): string | undefined {
  const address = parseAddress(url);
  const isSsh = address.kind === 'scp' || (address.kind === 'url' && /ssh/i.test(address.scheme));
  return isSsh ? address.host : undefined;
}

/** The same for the SSH, HTTPS and file spellings of one repository. */
export function placeOf(url: string): string {
  const address = parseAddress(url);
  let place = realPathOf(localPathOf(url) ?? '') || url;
  if (address.kind === 'url') place = address.host.replace(/:\d+$/, '') + address.rest;
  if (address.kind === 'scp') place = `${address.host}/${address.path.replace(/^\//, '')}`;
  return place.toLowerCase().replace(/\/*(\.git)?\/*$/, '');
}

function realPathOf(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return path;
  }
}
