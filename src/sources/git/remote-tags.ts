import type { SourceContext } from '../resolved-module.js';
import { Connections } from './connections.js';
import type { RefListing } from './ref-listing.js';
import { Remote } from './remote.js';
import { GitRunner } from './run-git.js';

/** Calls with one context share its limits on connections. */
const connectionsByContext = new WeakMap<SourceContext, Connections>();

/** Offline, those that it had at the last build. */
export function listRemoteRefs(url: string, context: SourceContext): Promise<RefListing> {
  const connections = connectionsByContext.get(context) ?? new Connections(new GitRunner(), context.log);
  connectionsByContext.set(context, connections);
  return new Remote(url, context, connections).list();
}
