// Whether a source is a path or a URL, and which parts of it are credentials. All who need to know ask here.

export interface UrlAddress {
  kind: 'url';
  scheme: string;
  /** What stands before the "@", password and all. */
  user: string | undefined;
  /** With its port. */
  host: string;
  rest: string;
}

/** `unclear` is set where programs would disagree on what it names. Such a source is refused, and never repeated. */
export type Address = { unclear: boolean } & (
  | UrlAddress
  /** A `file:` URL gives its decoded path. */
  | { kind: 'path'; path: string; isUrl: boolean }
  /** Git's short form, `user@host:path`. */
  | { kind: 'scp'; host: string; path: string }
  /** Git's `helper::address`. */
  | { kind: 'helper'; helper: string; address: string }
);

/** Such a "port" is the start of a password with a slash in it. */
const NO_PORT = /:\d*[^\d:\]][^\]]*$/;
const SECRET_PARAMETER = /[?&][^=&]*(?:token|key|sig|secret|pass|auth|credential|jwt)[^=&]*=([^&#]+)/gi;
const URL_IN_TEXT = /\b[a-z][a-z0-9+.-]{0,30}:\/\/[^\s'"]{1,2048}/gi;

/** Git's rule serves every kind of source: what has a colon before any slash is no path, unless it is a `file:` URL. */
export function parseAddress(text: string): Address {
  const [, helper, address = ''] = /^([a-z0-9][a-z0-9+.-]*|)::(.*)$/is.exec(text) ?? [];
  if (helper !== undefined)
    return { kind: 'helper', helper, address, unclear: parseAddress(address).unclear };
  if (/^file:/i.test(text)) return parseFileUrl(text);
  const [, scheme, authority = '', rest = ''] =
    /^([a-z0-9][a-z0-9+.-]*|):\/\/([^/]*)(.*)$/is.exec(text) ?? [];
  if (scheme !== undefined) return parseUrl(scheme, authority, rest);
  const [, host, path = ''] = /^(?:[^/:]*@)?([^/:]*):(.*)$/s.exec(text) ?? [];
  if (host === undefined) return { kind: 'path', path: text, isUrl: false, unclear: text.includes('@[') };
  // A URL whose scheme is missing or mistyped, as in user:password@host/path.
  return { kind: 'scp', host, path, unclear: /^[^/@:]*:(\/\/?)?[^/]*@[^/:]+[:/]/.test(text) };
}

function parseUrl(scheme: string, authority: string, rest: string): Address {
  // It runs to the last "@", because people leave that unescaped in passwords.
  const cut = authority.lastIndexOf('@');
  const [user, host] = [cut === -1 ? undefined : authority.slice(0, cut), authority.slice(cut + 1)];
  const unclear = /[?#\\\s]/.test(authority) || NO_PORT.test(host);
  const further = NO_PORT.test(host) ? /^(.*)@([^/]*)(.*)$/s.exec(authority + rest) : null;
  if (further === null) return { kind: 'url', scheme, user, host, rest, unclear };
  return { kind: 'url', scheme, user: further[1], host: further[2] ?? '', rest: further[3] ?? '', unclear };
}

/** Git decodes before it looks for the host, and takes what follows "@[" for one wherever it stands. */
function parseFileUrl(text: string): Address {
  const [, host = '', encoded = ''] = /^file:(?:\/\/([^/]*))?(.*)$/is.exec(text) ?? [];
  const path = percentDecoded(encoded);
  return { kind: 'path', path, isUrl: true, unclear: /[%[]/.test(host) || path.includes('@[') };
}

export function percentDecoded(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => Buffer.from(run.replaceAll('%', ''), 'hex').toString());
}

/** A name before the "@" is often a token. Only over SSH is it known to be a login. */
function hasSecretUser({ scheme, user }: UrlAddress): boolean {
  return user !== undefined && (user.includes(':') || !/ssh/i.test(scheme));
}

/** For messages and the index: without the user part, bar an SSH login, and without an HTTP query. */
export function withoutCredentials(source: string): string {
  if (!/[@?]/.test(source)) return source;
  const address = parseAddress(source);
  if (address.kind === 'helper') return `${address.helper}::${withoutCredentials(address.address)}`;
  if (address.kind === 'scp' && address.unclear) return source.slice(source.lastIndexOf('@') + 1);
  if (address.kind !== 'url') return source.replace(/^(file:\/\/)[^/]*@/i, '$1');
  const { scheme, user, host, rest } = address;
  const login = user === undefined || hasSecretUser(address) ? '' : `${user}@`;
  const place = host + rest;
  return `${scheme}://${login}${/^https?$/i.test(scheme) ? place.replace(/\?.+/s, '') : place}`;
}

/** The passwords and tokens in a source, as it spells them. */
export function credentialsOf(source: string): string[] {
  const address = parseAddress(source);
  if (address.kind === 'helper') return credentialsOf(address.address);
  if (address.kind !== 'url') return [];
  const [name = '', ...others] = hasSecretUser(address) ? (address.user?.split(':') ?? []) : [];
  const password = others.join(':');
  const inQuery = [...(address.host + address.rest).matchAll(SECRET_PARAMETER)].map(
    ([, value = '']) => value,
  );
  // GitHub takes a token as the name, beside an empty password or this one.
  return [['', 'x-oauth-basic'].includes(password) ? name : password, ...inQuery].filter(
    (text) => text !== '',
  );
}

/** Those of every URL in a text. */
export function credentialsIn(text: string): string[] {
  return text.match(URL_IN_TEXT)?.flatMap(credentialsOf) ?? [];
}
