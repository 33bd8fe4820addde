import { type Variables, isExemptFromProxy, proxyFromVariables } from '../../basics/proxy.js';

const FOR_HTTPS = ['HTTPS_PROXY', 'https_proxy'];
const FOR_HTTP = ['HTTP_PROXY', 'http_proxy'];

/** The proxy for a URL: the setting, else the variable for its scheme, else (as for r10k) the other scheme's. */
export function proxyFor(url: URL, setting: string | null, variables: Variables): URL | undefined {
  if (isExemptFromProxy(url, variables)) return undefined;
  const names = url.protocol === 'https:' ? [...FOR_HTTPS, ...FOR_HTTP] : [...FOR_HTTP, ...FOR_HTTPS];
  const proxy = setting ?? proxyFromVariables(names, variables);
  return proxy === undefined ? undefined : new URL(proxy);
}
