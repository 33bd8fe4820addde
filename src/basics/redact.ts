import { withoutCredentials } from './address.js';

// Up to the "@" of a user part. Where no port follows the colon, a slash is part of the password.
const URL_USER =
  /\b[a-z][a-z0-9+.-]{0,30}:\/\/(?:[^\s/:@[]{0,200}:(?!\d{0,5}(?:[/?#'"\s]|$))[^\s/@'"]{0,500}\/[^\s@'"]{0,500}@|[^\s/]{1,4096}@)/gi;
const URL_QUERY = /\bhttps?:\/\/[^\s?'"]{1,4096}\?[^\s'"]+/gi;

/** Removes credentials from every URL in a text: the user part (bar a plain SSH login) and the query. */
export function redactUrls(text: string): string {
  return text.replace(URL_USER, withoutCredentials).replace(URL_QUERY, withoutCredentials);
}
