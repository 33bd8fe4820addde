import type { SourceContext } from '../resolved-module.js';
import { Connections } from './connections.js';
import { Remote } from './remote.js';
import { GitRunner } from './run-git.js';

/** The names of a remote's tags. Offline, those that it had at the last build. */
export async function listRemoteTags(url: string, context: SourceContext): Promise<string[]> {
  const remote = new Remote(url, context, new Connections(new GitRunner(), context.log));
  return [...(await remote.list()).tags().keys()];
}
