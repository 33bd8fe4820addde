import { BlockList, isIP } from 'node:net';
import { UsageError } from '../../basics/errors.js';

type Variables = Readonly<Record<string, string | undefined>>;

const FOR_HTTPS = ['HTTPS_PROXY', 'https_proxy'];
const FOR_HTTP = ['HTTP_PROXY', 'http_proxy'];

/** The proxy for a URL: the setting, else the variable for its scheme, else (as for r10k) the other scheme's. */
export function proxyFor(url: URL, setting: string | null, variables: Variables): URL | undefined {
  const exemptions = (variables.no_proxy || variables.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  if (exemptions.some((exemption) => exempts(exemption, url))) return undefined;
  if (setting !== null) return new URL(setting);

  const names = url.protocol === 'https:' ? [...FOR_HTTPS, ...FOR_HTTP] : [...FOR_HTTP, ...FOR_HTTPS];
  const name = names.find((candidate) => variables[candidate]?.trim());
  if (name === undefined) return undefined;
  const value = variables[name]?.trim() ?? '';
  const proxy = value.includes('://') ? value : `http://${value}`;
  if (/^https?:/i.test(proxy) && URL.canParse(proxy)) return new URL(proxy);
  throw new UsageError(`The variable ${name} is not the URL of an HTTP or HTTPS proxy.`, {
    advice: 'Set it to something like http://proxy.example.com:3128, or unset it.',
  });
}

function exempts(exemption: string, url: URL): boolean {
  if (exemption === '*') return true;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (exemption.includes('/')) return inNetwork(host, exemption);
  const [, name = exemption, port] = /^([^:]+|\[.+\]):(\d+)$/.exec(exemption) ?? [];
  if (port !== undefined && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const domain = name.replace(/^\*?\.|^\[|\]$/g, '');
  return domain !== '' && (host === domain || (isIP(host) === 0 && host.endsWith(`.${domain}`)));
}

function inNetwork(host: string, network: string): boolean {
  const [address = '', bits = ''] = network.split('/');
  const version = isIP(address);
  if (version === 0 || version !== isIP(host)) return false;
  if (!/^\d+$/.test(bits) || Number(bits) > (version === 4 ? 32 : 128)) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(address, Number(bits), family);
  return list.check(host, family);
}
