import { join } from 'node:path';
import { readGemEnvironment } from '../../artifact/gem-tarball.js';
import { PupistryError, RefusedError } from '../../basics/errors.js';
import { pollChannel } from '../../channel/poll.js';
import { openStoredArtifact } from '../../channel/stored-artifact.js';
import { fetchCode, layOut } from '../../environment/lay-out.js';
import { findEnvironment } from '../../format/environment-layout.js';
import { releaseFor } from '../../format/rollout.js';
import type { TrustMemory } from '../../format/trust-memory.js';
import type { Context } from '../../settings/context.js';
import { withStore } from '../../store/open.js';

/** Unpacks the verified code that the channel gives this node, without installing it. */
export function unpackPublished(
  context: Context,
  memory: TrustMemory,
  environment: string,
  workDirectory: string,
): Promise<{ environmentPath: string; byGem: boolean }> {
  const { channel, node_name: name, facts } = context.settings.agent;
  const environmentPath = join(workDirectory, 'environments');
  const destination = join(environmentPath, environment);
  const lacking = new PupistryError(`The live release has no environment ${environment}.`, {
    advice: 'Check agent.environment or --environment.',
  });
  return withStore(context, 'node', async (store) => {
    const poll = await pollChannel(context, store, { channel, memory, now: new Date(), cached: null });
    if (poll.kind === 'gem') {
      const file = join(workDirectory, 'artifact.tar.gz');
      await poll.download(file);
      await layOut(readGemEnvironment(file, environment, lacking), destination);
      return { environmentPath, byGem: true };
    }
    if (poll.accepted.expired) throw new RefusedError(`Channel ${channel} has expired.`);
    const artifact = await openStoredArtifact(
      store,
      releaseFor(poll.accepted.statement, environment, { name, facts }),
    );
    const layout = findEnvironment(artifact.index, environment);
    if (layout === undefined) throw lacking;
    const code = await fetchCode(artifact, layout, join(workDirectory, 'parts'), context.log);
    await layOut(code.read(), destination);
    return { environmentPath, byGem: false };
  });
}
