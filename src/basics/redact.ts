// The user part runs to the last "@" before the path, because people leave "@" unescaped in passwords.
const URL_USER = /\b([a-z][a-z0-9+.-]{0,30}:\/\/)([^\s/]{1,4096})@/gi;
const URL_QUERY = /\b(https?:\/\/[^\s?'"]{1,4096})\?[^\s'"]+/gi;

/** Removes credentials from every URL in a text: the user part (bar a plain SSH login) and the query. */
export function redactUrls(text: string): string {
  return text
    .replace(URL_USER, (whole: string, scheme: string, user: string) =>
      /ssh/i.test(scheme) && !user.includes(':') ? whole : scheme,
    )
    .replace(URL_QUERY, '$1');
}
