// What the live fleet shares, verified and filtered as a receiver would do it.
import { PupistryError, UsageError } from '../basics/errors.js';
import { excerpt, someOf } from '../basics/text.js';
import { fetchRoster } from '../channel/roster.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { chooseEnvironment } from '../environment/choose.js';
import { environmentLayouts } from '../format/environment-layout.js';
import { releaseFor } from '../format/rollout.js';
import { type Roster, type Rule, SHARING_FILE } from '../format/roster.js';
import { type Entries, type Listing, refreshCopies } from '../sharing/copies.js';
import { type Sent, type SharedView, receive } from '../sharing/receive.js';
import { rulesOf } from '../sharing/senders.js';
import { noticesOf, sentUnder } from '../sharing/standing.js';
import { findMember } from '../trust/node-claims.js';
import { type Workstation, type WorkstationContext, withWorkstation } from './workstation.js';

export interface FleetSharing {
  roster: Roster;
  /** Its notices also name the senders whose data is missing or refused. */
  view: SharedView;
  /** Before any filter, for a caller with rules of its own. */
  sent: Sent[];
  folders: { rule: Rule; entries: Entries; listing: Listing }[];
}

export interface SharingChoice {
  channel: string;
  /** It may be left out when only one environment has a roster. */
  environment?: string | undefined;
  /** Only what this node, or `@group`, receives. Without it, all that any rule shares. */
  node?: string | undefined;
  /** The rules to read instead. */
  rules?: ((roster: Roster) => Rule[]) | undefined;
}

/** A workstation keeps no copies, so unlike a receiver it has nothing of a sender whose object is refused or gone. */
export function readFleetSharing(context: WorkstationContext, choice: SharingChoice): Promise<FleetSharing> {
  return withWorkstation(context, async (workstation) => {
    const { roster, fleet } = await liveRoster(workstation, choice);
    const rules =
      choice.rules?.(roster) ??
      (choice.node === undefined ? (roster.rules ?? []) : rulesOfReceiver(roster, choice.node));
    const { store } = workstation;
    const total = rules.reduce((sum, { from }) => sum + from.length, 0);
    const progress = context.log.progress('Reading shared data', total);
    const folders: FleetSharing['folders'] = [];
    try {
      for (const rule of rules) {
        const entries: Entries = new Map();
        const source = {
          store,
          fleet,
          roster,
          rule,
          now: workstation.now(),
          onRead: (): void => progress.advance(),
        };
        folders.push({ rule, entries, listing: await refreshCopies(entries, source) });
      }
    } finally {
      progress.finish();
    }
    const sent = folders.flatMap(({ rule, entries }) => sentUnder(roster, rule, entries));
    const view = receive({ environment: roster.environment, rules }, sent);
    const absent = folders.flatMap(({ rule, entries, listing }) => noticesOf(roster, rule, entries, listing));
    return { roster, sent, folders, view: { ...view, notices: [...absent, ...view.notices] } };
  });
}

/** That of the release which a node outside any partial rollout gets. */
async function liveRoster(
  workstation: Workstation,
  { channel, environment, node = '' }: SharingChoice,
): Promise<{ roster: Roster; fleet: string }> {
  const { store, context } = workstation;
  const statement = (await workstation.read(channel))?.statement;
  if (statement === undefined) {
    throw new PupistryError(`Nothing is published on channel ${channel}.`, {
      advice: 'Build and push first.',
    });
  }
  let artifact = await openStoredArtifact(store, statement.stable);
  const name = chooseAmong(environmentLayouts(artifact.index), environment, channel);
  const release = releaseFor(statement, name, { name: node, facts: {} });
  if (release.version !== statement.stable.version) artifact = await openStoredArtifact(store, release);
  const layout = chooseEnvironment(environmentLayouts(artifact.index), name, `Channel ${channel}`);
  const roster = await workstation.withScratch((parts) => fetchRoster(artifact, layout, parts, context.log));
  if (roster?.rules) return { roster, fleet: statement.fleet };
  throw new PupistryError(`Environment ${name} shares nothing: its live release has no ${SHARING_FILE}.`, {
    advice: 'Add rules to that file, then build and push.',
  });
}

function chooseAmong(
  layouts: ReturnType<typeof environmentLayouts>,
  given: string | undefined,
  channel: string,
): string {
  if (given !== undefined) return chooseEnvironment(layouts, given, `Channel ${channel}`).name;
  const enrolled = layouts.filter(({ roster }) => roster !== undefined);
  const [only, another] = enrolled.length > 0 ? enrolled : layouts;
  if (only !== undefined && another === undefined) return only.name;
  throw new UsageError(`Channel ${channel} has several environments, and each shares only within itself.`, {
    advice: `Name one with --environment: ${someOf((enrolled.length > 0 ? enrolled : layouts).map(({ name }) => name))}.`,
  });
}

function rulesOfReceiver(roster: Roster, label: string): Rule[] {
  const member = label.startsWith('@')
    ? findMember(roster, 'group', label.slice(1))
    : findMember(roster, 'node', label);
  if (member !== undefined) return rulesOf(roster, member, 'to');
  throw new UsageError(`"${excerpt(label)}" is not enrolled in environment ${roster.environment}.`, {
    advice: 'Give the name of a node file, or @NAME for a group.',
  });
}
