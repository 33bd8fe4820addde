import { UsageError } from '../basics/errors.js';

function variable(name: string): string | undefined {
  return process.env[name]?.trim() || process.env[name.toUpperCase()]?.trim() || undefined;
}

function isExempt(target: URL): boolean {
  const host = target.hostname.replace(/^\[|\]$/g, '');
  const port = target.port || (target.protocol === 'https:' ? '443' : '80');
  return (variable('no_proxy') ?? '')
    .toLowerCase()
    .split(/[\s,]+/)
    .map((entry) => entry.replace(/^\*?\./, ''))
    .some(
      (entry) =>
        entry === '*' ||
        [host, `${host}:${port}`, target.hostname, `${target.hostname}:${port}`].some(
          (name) => name === entry || (entry !== '' && name.endsWith(`.${entry}`)),
        ),
    );
}

/** `proxy_uri` if it is set, else what the usual variables say of this address. */
export function proxyFor(target: URL, configured: string | null): string | undefined {
  if (configured !== null) return configured;
  const name = [`${target.protocol.slice(0, -1)}_proxy`, 'all_proxy'].find(variable);
  if (name === undefined || isExempt(target)) return undefined;
  const value = variable(name) ?? '';
  const url = value.includes('://') ? value : `http://${value}`;
  if (/^https?:\/\//i.test(url) && URL.canParse(url)) return url;
  throw new UsageError(`The variable ${name} does not hold the URL of an HTTP proxy.`, {
    advice: 'Write it as http://proxy.example.com:3128, or unset it. SOCKS proxies are not supported.',
  });
}
