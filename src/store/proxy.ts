import { isExemptFromProxy, proxyFromVariables } from '../basics/proxy.js';

/** `proxy_uri` if it is set, as in the gem; else what the usual variables say of this address. */
export function proxyFor(target: URL, configured: string | null): string | undefined {
  if (configured !== null) return configured;
  if (isExemptFromProxy(target, process.env)) return undefined;
  const names = [`${target.protocol.slice(0, -1)}_proxy`, 'all_proxy'].flatMap((name) => [
    name,
    name.toUpperCase(),
  ]);
  return proxyFromVariables(names, process.env);
}
