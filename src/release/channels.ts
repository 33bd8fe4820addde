import { UsageError } from '../basics/errors.js';
import { formatTable } from '../basics/table.js';
import { checkedChannel, shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { GitMemory } from '../workstation/git-memory.js';
import { withRecall } from '../workstation/recall.js';
import {
  type RefusedChannel,
  type Workstation,
  type WorkstationContext,
  beforeFirstPush,
  withWorkstation,
} from '../workstation/workstation.js';
import { warnOfDroppedRollouts } from './older-workstations.js';
import { type StatementSummary, describeSigner, describeState, summariseStatement } from './summary.js';

export interface ChannelList {
  channels: (StatementSummary & { version: string; expired: boolean })[];
  /** Channels that a node would refuse. Nothing that they claim is shown. */
  refused: RefusedChannel[];
}

export function listChannels(context: WorkstationContext, forget?: string): Promise<ChannelList> {
  const open = forget === undefined ? withWorkstation : withRecall;
  return open(
    forget === undefined ? context : beforeFirstPush(context),
    async (workstation: Workstation, inGit?: GitMemory) => {
      if (forget !== undefined) await forgetChannel(workstation, checkedChannel(forget), inGit);
      const channels: ChannelList['channels'] = [];
      const refused = await workstation.forEachChannel(async (channel) => {
        const live = await workstation.read(channel);
        if (live === undefined) return;
        await warnOfDroppedRollouts(workstation, live);
        channels.push({
          version: live.statement.stable.version,
          ...summariseStatement(live),
          expired: live.expired,
        });
      });
      return { channels, refused };
    },
  );
}

async function forgetChannel(
  workstation: Workstation,
  channel: string,
  inGit: GitMemory | undefined,
): Promise<void> {
  const key = objectKeys.channel(channel);
  if ((await workstation.store.head(key)) !== undefined) {
    throw new UsageError(`Channel ${channel} is still in the store.`, {
      advice: `Move its nodes to another channel, then delete ${key}.`,
    });
  }
  await inGit?.forget(channel);
  const { memory } = workstation;
  await workstation.remember({
    ...memory,
    floors: memory.floors.filter((floor) => floor.channel !== channel),
  });
}

export function describeChannels({ channels, refused }: ChannelList): string {
  if (channels.length + refused.length === 0)
    return 'There are no channels yet. "pupistry push" makes the first.';
  return formatTable([
    ['CHANNEL', 'RELEASE', 'PUBLISHED', 'SIGNER', 'STATE'],
    ...channels.map((each) => [
      each.channel,
      shortId(each.stable),
      each.published,
      describeSigner(each),
      describeState(each).join('; '),
    ]),
    ...refused.map(({ channel, error }) => [channel, '-', '-', '-', `REFUSED: ${error}`]),
  ]);
}
