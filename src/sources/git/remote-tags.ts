import type { SourceContext } from '../resolved-module.js';
import { Connections } from './connections.js';
import { Remote } from './remote.js';
import { GitRunner } from './run-git.js';

/** Calls with one context share its limits on connections. */
const connectionsByContext = new WeakMap<SourceContext, Connections>();

/** The names of a remote's tags. Offline, those that it had at the last build. */
export async function listRemoteTags(url: string, context: SourceContext): Promise<string[]> {
  const connections = connectionsByContext.get(context) ?? new Connections(new GitRunner(), context.log);
  connectionsByContext.set(context, connections);
  const remote = new Remote(url, context, connections);
  return [...(await remote.list()).tags().keys()];
}
