import { PupistryError } from '../basics/errors.js';
import { formatTime } from '../basics/units.js';
import { findPublished } from '../channel/history.js';
import { pollChannel } from '../channel/poll.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { findEnvironment } from '../format/environment-layout.js';
import { checkedPrefix, shortId } from '../format/names.js';
import type { InstalledTree, NodeState, Pin } from '../format/node-state.js';
import type { Context } from '../settings/context.js';
import { withStore } from '../store/open.js';
import { readPin, readTrial } from './controls.js';
import { nodeHome, openHome } from './home.js';
import { findInstalled } from './installed.js';
import { writeRecord } from './records.js';
import { operatorName } from './run-lock.js';
import { readState } from './state.js';

type Target = Pick<Pin, 'version' | 'release'>;

/** So many digits cannot mean one release here and another in the history by chance. */
const UNMISTAKABLE_DIGITS = 8;

/** Pins the node to a release, or with no version to the one installed. The next `apply` installs it. */
export async function pinNode(context: Context, prefix: string | undefined, now = new Date()): Promise<Pin> {
  const { settings } = context;
  const wanted = prefix === undefined ? undefined : checkedPrefix(prefix);
  const unopened = nodeHome(settings.agent.puppetcode);
  const trial = await readTrial(unopened, now);
  if (trial !== null) {
    throw new PupistryError(`This node is trying environment ${trial.environment} until ${trial.until}.`, {
      advice: 'Run "pupistry unpin" before you pin a release.',
    });
  }
  const { state } = await readState(unopened);
  const installed = (await findInstalled(unopened, state, settings.agent.environment))?.tree;
  const onNode = [installed ?? [], state.trees].flat();
  const target =
    wanted === undefined
      ? installedTarget(installed)
      : (findOnNode(onNode, wanted) ?? (await findInStore(context, state, wanted, now)));

  const pin = { ...target, by: operatorName(), since: formatTime(now) };
  const home = await openHome(settings);
  await readPin(home); // Refuses to replace a newer format.
  await writeRecord(home.pin, pin);
  return pin;
}

function installedTarget(installed: InstalledTree | undefined): Target {
  if (installed?.version) return { version: installed.version, release: installed.release };
  throw new PupistryError('No known release is installed on this node.', {
    advice: 'Name one: "pupistry pin VERSION".',
  });
}

/** Pinning what is on disk must work while the store is down. */
function findOnNode(trees: readonly InstalledTree[], prefix: string): Target | undefined {
  if (prefix.length < UNMISTAKABLE_DIGITS) return undefined;
  const matches = trees.filter(({ version }) => version?.startsWith(prefix));
  const tree = matches.find(({ release }) => release !== null) ?? matches[0];
  return tree?.version ? { version: tree.version, release: tree.release } : undefined;
}

function findInStore(context: Context, state: NodeState, prefix: string, now: Date): Promise<Target> {
  const { channel, environment } = context.settings.agent;
  return withStore(context, 'node', async (store) => {
    const poll = await pollChannel(context, store, { channel, memory: state.trust, now, cached: null });
    if (poll.kind === 'gem') {
      throw new PupistryError(`The gem keeps no history, so ${prefix} cannot be looked up in the store.`, {
        advice: `Give ${UNMISTAKABLE_DIGITS} or more digits of a release that is on this node, or no version at all.`,
      });
    }
    const { release } = await findPublished(store, [poll.accepted], prefix);
    const { index } = await openStoredArtifact(store, release);
    if (findEnvironment(index, environment) === undefined) {
      throw new PupistryError(`Release ${shortId(release.version)} has no environment ${environment}.`, {
        advice: 'Pin another release: "pupistry history" lists them.',
      });
    }
    return { version: release.version, release: { ...release, gpgsig: null } };
  });
}
