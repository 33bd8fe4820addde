import type { Agent, ClientRequest } from 'node:http';
import { BlockList, type Socket, isIP } from 'node:net';
import type { PeerCertificate } from 'node:tls';
import { UsageError } from './errors.js';

type Variables = Readonly<Record<string, string | undefined>>;

/**
 * The proxy for a request: `proxy_uri`, else that of the usual variables. A store follows the gem, whose setting wins
 * over `no_proxy`. A module's source follows r10k, which also takes the variable of the other scheme.
 */
export function proxyFor(
  purpose: 'store' | 'source',
  url: URL,
  setting: string | null,
  variables: Variables = process.env,
): string | undefined {
  if (purpose === 'store' && setting !== null) return setting;
  if (isExemptFromProxy(url, variables)) return undefined;
  const [own, other] =
    url.protocol === 'https:' ? ['https_proxy', 'http_proxy'] : ['http_proxy', 'https_proxy'];
  const names =
    purpose === 'store'
      ? [own, own.toUpperCase(), 'all_proxy', 'ALL_PROXY']
      : [own.toUpperCase(), own, other.toUpperCase(), other];
  return setting ?? proxyFromVariables(names, variables);
}

/** The proxy in the first of these variables that is set. */
function proxyFromVariables(names: readonly string[], variables: Variables): string | undefined {
  const name = names.find((candidate) => variables[candidate]?.trim());
  if (name === undefined) return undefined;
  const value = variables[name]?.trim() ?? '';
  const proxy = value.includes('://') ? value : `http://${value}`;
  if (/^https?:/i.test(proxy) && URL.canParse(proxy)) return proxy;
  throw new UsageError(`The variable ${name} is not the URL of an HTTP or HTTPS proxy.`, {
    advice: 'Write it as http://proxy.example.com:3128, or unset it. SOCKS proxies are not supported.',
  });
}

/** Whether `no_proxy` covers this address. */
function isExemptFromProxy(url: URL, variables: Variables): boolean {
  const exemptions = (variables.no_proxy || variables.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  return exemptions.some((exemption) => exempts(exemption, url));
}

/** For HTTPS through a proxy. An agent does not own a socket whose tunnel is still being set up: only `signal` ends that. */
export async function tunnelAgent(proxy: string | URL, signal: AbortSignal): Promise<Agent> {
  const { HttpsProxyAgent } = (await import('https-proxy-agent')).default;
  const { checkServerIdentity } = await import('node:tls');
  type Target = Parameters<InstanceType<typeof HttpsProxyAgent>['connect']>[1];

  // The library would check the certificate of an IP address against the name "localhost".
  class CheckingAgent extends HttpsProxyAgent<string> {
    override connect(request: ClientRequest, target: Target): Promise<Socket> {
      const host = (target.host ?? '').replace(/^\[|\]$/g, '');
      const check = (_: string, certificate: PeerCertificate): Error | undefined =>
        checkServerIdentity(host, certificate);
      return super.connect(request, { ...target, checkServerIdentity: check } as Target);
    }
  }
  return new CheckingAgent(proxy, { keepAlive: true, signal });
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
