import { unescape } from 'node:querystring';
import { type UrlAddress, parseAddress, withoutCredentials } from '../../basics/address.js';
import { PupistryError } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { runProgram } from '../../basics/program.js';
import { redactUrls } from '../../basics/redact.js';
import type { SvnDeclaration } from '../../puppetfile/declaration.js';

const SCHEME = /^(file|https?|svn|svn\+[a-z0-9]+)$/i;
const REVISION = /^(r?\d{1,18}|HEAD|\{\d[\dTZ:.+ -]{3,40}\})$/i;
const TIMEOUT_SECONDS = 3600;

/** A declaration that is safe to hand to svn. */
export interface SvnTarget {
  /** Has no password, so it may be shown. */
  url: string;
  revision: string | null;
  username: string | null;
  password: string | null;
}

export function svnTarget({ source, revision, username, password }: SvnDeclaration): SvnTarget {
  const { scheme, user: userPart = '', host, rest: path } = urlOf(source);
  const [user = '', ...secret] = userPart.split(':');
  // With svn+ssh, the user and host become an argument of ssh.
  const unsafe = [user, host].some((part) => unescape(part).startsWith('-')) || /\p{Cc}/u.test(source);
  if (!SCHEME.test(scheme) || unsafe) {
    throw new PupistryError('The svn source is not a valid svn, svn+ssh, http, https or file URL.');
  }
  if (revision !== null && !REVISION.test(revision)) {
    throw new PupistryError(`${JSON.stringify(revision)} is not an svn revision.`, {
      advice: 'Give a number, HEAD, or a date such as {2024-01-31}.',
    });
  }
  const tunnelled = scheme.includes('+') && user !== '';
  const target = {
    url: `${scheme}://${tunnelled ? `${user}@` : ''}${host}${path}`,
    revision,
    username: username ?? (user === '' || tunnelled ? null : unescape(user)),
    password: password ?? (secret.length === 0 ? null : unescape(secret.join(':'))),
  };
  if (/\p{Cc}/u.test(`${target.username}${target.password}`)) {
    throw new PupistryError('An svn user name or password cannot hold control characters.');
  }
  return target;
}

/** With no scheme, for what svn cannot be given. */
function urlOf(source: string): Omit<UrlAddress, 'kind'> {
  const address = parseAddress(source);
  // We take the password out ourselves, so it may hold any character but a slash.
  if (
    address.kind === 'url' &&
    !address.user?.includes('/') &&
    !parseAddress(`svn://${address.host}`).unclear
  )
    return address;
  const isFile = address.kind === 'path' && !address.unclear && /^file:\/\//i.test(source);
  const rest = withoutCredentials(source).slice('file://'.length);
  return { scheme: isFile ? source.slice(0, 'file'.length) : '', user: undefined, host: '', rest };
}

/** Returns what svn prints. The password goes through stdin, where other users cannot see it. */
export async function runSvn(
  command: 'info' | 'export' | 'checkout',
  { url, revision, username, password }: SvnTarget,
  paths: readonly string[],
  log: Logger,
  extraOptions: readonly string[] = [],
): Promise<string> {
  if (password !== null) log.hide(password);
  const options = [
    '--non-interactive',
    ...extraOptions,
    ...(revision === null ? [] : [`--revision=${revision}`]),
    ...(username === null ? [] : ['--username', username]),
    ...(password === null ? [] : ['--password-from-stdin', '--no-auth-cache']),
  ];
  log.debug(`svn ${command} ${url}`);
  const { exitCode, stdout, stderr } = await runProgram('svn', [command, ...options, '--', url, ...paths], {
    input: password === null ? '' : `${password}\n`,
    // Messages are parsed, names must be UTF-8, and $Date$ must expand the same on every machine.
    env: { LC_ALL: process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8', LANGUAGE: 'en', TZ: 'UTC' },
    timeoutSeconds: TIMEOUT_SECONDS,
    installAdvice: 'Install Subversion 1.10 or later, which svn modules need.',
  });
  if (exitCode === 0) return stdout.toString();
  const reason = log.redact(
    stderr
      .replace(/^svn: (warning: )?/gm, '')
      .replace(/\s+/g, ' ')
      .trim(),
  );
  throw new PupistryError(`svn cannot read ${redactUrls(url)}: ${reason.slice(0, 1000)}`, {
    advice: 'Check the URL, the revision, and :username and :password.',
  });
}
