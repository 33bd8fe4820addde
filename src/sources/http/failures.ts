import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { type ErrorDetails, PupistryError, errorCode, messageOf } from '../../basics/errors.js';

/** The server answered, but not with what was asked for. */
export class HttpStatusError extends PupistryError {
  readonly status: number;
  readonly retryAfterSeconds: number | undefined;

  constructor(url: URL, response: IncomingMessage) {
    const status = response.statusCode ?? 0;
    super(`${shownUrl(url)} answered ${status} ${STATUS_CODES[status] ?? ''}`.trimEnd() + '.', {
      advice: status === 407 ? "Put the proxy's user and password in its URL." : undefined,
    });
    this.status = status;
    this.retryAfterSeconds = parseRetryAfter(response);
  }
}

/** No whole answer arrived. */
export class ConnectionError extends PupistryError {
  constructor(
    message: string,
    readonly transient: boolean,
    details?: ErrorDetails,
  ) {
    super(message, details);
  }
}

export function isTransient(error: unknown): boolean {
  if (error instanceof ConnectionError) return error.transient;
  if (!(error instanceof HttpStatusError)) return false;
  return [408, 429].includes(error.status) || (error.status >= 500 && ![501, 505].includes(error.status));
}

export function connectionError(url: URL, proxy: URL | undefined, cause: unknown): ConnectionError {
  const code = errorCode(cause) ?? '';
  const route = proxy === undefined ? '' : ` through the proxy ${proxy.host}`;
  const untrusted = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code);
  const reason = code === 'ECONNRESET' ? 'the connection was cut' : messageOf(cause).trim();
  return new ConnectionError(
    `Cannot fetch ${shownUrl(url)}${route}: ${reason}.`,
    !untrusted && !['ENOTFOUND', 'EPROTO'].includes(code),
    {
      advice: untrusted
        ? 'For a private certificate authority, name its PEM file in NODE_EXTRA_CA_CERTS.'
        : 'Check the URL, the network and the proxy. "pupistry build --offline" uses the cache alone.',
      cause,
    },
  );
}

/** Without the user, the password and the query, where credentials hide. */
export function shownUrl(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname}`;
}

/** It is a number of seconds or a date, which is set against the server's own clock if it shows it. */
function parseRetryAfter({ headers }: IncomingMessage): number | undefined {
  const value = headers['retry-after']?.trim() ?? '';
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value);
  const seconds = (Date.parse(value) - (Date.parse(headers.date ?? '') || Date.now())) / 1000;
  return Number.isNaN(seconds) ? undefined : Math.max(0, seconds);
}
