import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { redactUrls } from '../../basics/redact.js';

const LONGEST_URL = 2048;

export function checkRemoteUrl(url: string): void {
  refuseUnclearHost(url);
  const fault = [
    url.trim() === '' && 'is empty',
    url.length > LONGEST_URL && `is longer than ${LONGEST_URL} characters`,
    /\p{Cc}/u.test(url) && 'holds a control character',
    /^([a-z+]+:\/\/)?([^/@]*@)?\[?-/i.test(url) && 'would be read as an option',
    /^(ext|fd)(::|:\/\/)/i.test(url) && 'names a command or a file descriptor',
  ].find((reason) => reason !== false);
  if (fault === undefined) return;
  throw new PupistryError(`The git URL "${redactUrls(url).slice(0, 200)}" ${fault}.`, {
    advice: 'Give an SSH or HTTPS URL, or a path.',
  });
}

/**
 * Git would end the host sooner than we do, so the URL could share another's cache, and its password would not
 * be recognised as one. That is also why it is not repeated.
 */
function refuseUnclearHost(url: string): void {
  const authority = /^(?!file:)[^/]*:\/\/([^/]*)/i.exec(url)?.[1] ?? '';
  const host = authority.slice(authority.lastIndexOf('@') + 1);
  if (!/[?#\\\s]/.test(authority) && !/:\d*[^\d:\]][^\]]*$/.test(host)) return;
  throw new PupistryError('The git URL has a host, port or password that cannot be told apart.', {
    advice: 'In a password, write / as %2F, ? as %3F, # as %23 and a space as %20. A port is a number.',
  });
}

/** The same for every spelling of the credentials, and from any working directory. */
export function remoteIdentity(url: string): string {
  if (!/^([^/]*:|~)/.test(url)) return resolve(url);
  return redactUrls(url) + (/^https?:\/\/[^?]*(\?.*)$/i.exec(url)?.[1] ?? '');
}

/** Undefined unless the URL is reached over SSH. */
export function sshHostOf(url: string): string | undefined {
  const form = url.includes('://')
    ? /^[a-z+]*ssh[a-z+]*:\/\/(?:[^/]*@)?([^/]+)/i
    : /^(?:[^/:]*@)?([^/:]+):(?!:)/;
  return form.exec(url)?.[1];
}

/** True for `scheme://user:password@host`. */
export function holdsPassword(url: string): boolean {
  return /^[a-z+]+:\/\/[^/@:]*:[^/]+@/i.test(url);
}

/** The same for the SSH, HTTPS and file spellings of one repository. */
export function placeOf(url: string): string {
  const local = /^[^/]*:/.test(url) ? /^file:\/\/[^/]*(.*)$/i.exec(url)?.[1] : url;
  const place =
    local === undefined
      ? url.replace(
          /^[\w+]+:\/\/(?:[^/]*@)?([^/:]*)(:\d+)?|^(?:[^/:]*@)?([^/:]*):\/?/,
          (_, host?: string, __?: string, short?: string) => host ?? `${short}/`,
        )
      : realPathOf(local);
  return place.toLowerCase().replace(/\/*(\.git)?\/*$/, '');
}

function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}
