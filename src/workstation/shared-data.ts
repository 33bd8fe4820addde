// What the live fleet shares, verified and filtered as a receiver would do it.
import { PupistryError, UsageError } from '../basics/errors.js';
import { excerpt, someOf } from '../basics/text.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { fetchRoster } from '../channel/roster.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { chooseEnvironment } from '../environment/choose.js';
import { SHARING_FILE } from '../format/data-package.js';
import { environmentLayouts } from '../format/environment-layout.js';
import { NODE_NAME } from '../format/names.js';
import { describeShare, releaseFor, rolloutOf } from '../format/rollout.js';
import type { Member, Roster, Rule } from '../format/roster.js';
import type { Release } from '../format/statement.js';
import { type Entries, type Listing, refreshCopies } from '../sharing/copies.js';
import { type Sent, type SharedView, receive } from '../sharing/receive.js';
import { rulesOf, termsOf } from '../sharing/senders.js';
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
  /** `changed` is under the rules that the rollout adds or changes, and `ends` names those that it lacks. */
  rollout?: { about: RolloutFacts & { ends: string[] }; changed?: FleetSharing };
}

interface RolloutFacts {
  version: string;
  share: string;
  /** The roster that was read is the rollout's own. */
  isShown: boolean;
}

export interface SharingChoice {
  channel: string;
  /** It may be left out when only one environment has a roster. */
  environment?: string | undefined;
  /** Only what this node, or `@group`, receives. Without it, all that any rule shares. */
  node?: string | undefined;
  /** The rules to read instead. */
  rules?: ((roster: Roster) => Rule[]) | undefined;
  /** Also what a rollout of the environment changes. */
  withRollout?: boolean;
}

/** A workstation keeps no copies, so unlike a receiver it has nothing of a sender whose object is refused or gone. */
export function readFleetSharing(context: WorkstationContext, choice: SharingChoice): Promise<FleetSharing> {
  return withWorkstation(context, async (workstation) => {
    const { roster, fleet, rollout } = await liveRoster(workstation, choice);
    const rulesIn = (each: Roster): Rule[] =>
      choice.rules?.(each) ??
      (choice.node === undefined ? (each.rules ?? []) : rulesOfReceiver(each, choice.node));
    const sharing = await readUnder(workstation, fleet, roster, rulesIn(roster));
    if (rollout === undefined) return sharing;
    const { roster: next, ...about } = rollout;
    const ends = sharing.view.rules
      .map(({ name }) => name)
      .filter((name) => next?.rules?.some((rule) => rule.name === name) !== true);
    // A node that is named gets one release or the other.
    if (!next || choice.node !== undefined) return { ...sharing, rollout: { about: { ...about, ends } } };
    const known = new Set(roster.rules?.map((rule) => wholeOf(roster, rule)));
    const news = rulesIn(next).filter((rule) => !known.has(wholeOf(next, rule)));
    const changed = await readUnder(workstation, fleet, next, news);
    return { ...sharing, rollout: { about: { ...about, ends }, changed } };
  });
}

/** Comparable between rosters, in which a member's position may differ. */
function wholeOf({ members }: Roster, rule: Rule): string {
  const sides = [rule.from, rule.to].map((side) => side.map((position) => members[position]?.name));
  return JSON.stringify([rule.name, termsOf(rule), sides]);
}

async function readUnder(
  workstation: Workstation,
  fleet: string,
  roster: Roster,
  rules: Rule[],
): Promise<FleetSharing> {
  const { store, context } = workstation;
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
}

/** That of the release which a node outside any partial rollout gets. */
async function liveRoster(
  workstation: Workstation,
  { channel, environment, node = '', withRollout = false }: SharingChoice,
): Promise<{ roster: Roster; fleet: string; rollout?: RolloutFacts & { roster: Roster | null } }> {
  const { store, context } = workstation;
  const statement = (await workstation.read(channel))?.statement;
  if (statement === undefined) {
    throw new PupistryError(`Nothing is published on channel ${channel}.`, {
      advice: 'Build and push first.',
    });
  }
  const stable = await openStoredArtifact(store, statement.stable);
  const name = chooseAmong(environmentLayouts(stable.index), environment, channel, context);
  async function rosterIn(release: Release): Promise<Roster | null> {
    const artifact =
      release.version === statement?.stable.version ? stable : await openStoredArtifact(store, release);
    const layout = environmentLayouts(artifact.index).find((each) => each.name === name);
    return (
      (layout &&
        (await workstation.withScratch((parts) => fetchRoster(artifact, layout, parts, context.log)))) ??
      null
    );
  }
  const partial = (rolloutOf(statement, name)?.percent ?? 100) < 100;
  // Only one node has a place in a percentage.
  const isOne = node !== '' && !node.startsWith('@');
  const release =
    partial && !isOne ? statement.stable : releaseFor(statement, name, { name: node, facts: {} });
  const roster = await rosterIn(release);
  if (!roster?.rules) {
    throw new PupistryError(`Environment ${name} shares nothing: its live release has no ${SHARING_FILE}.`, {
      advice: partial
        ? 'If the release that is rolling out has rules, name one of its nodes.'
        : 'Add rules to that file, then build and push.',
    });
  }
  const { fleet } = statement;
  const rollout = withRollout ? rolloutOf(statement, name) : null;
  if (rollout === null) return { roster, fleet };
  const { version } = rollout.release;
  const isShown = version === release.version;
  const share = describeShare({ nodes: [], ...rollout });
  return {
    roster,
    fleet,
    rollout: { version, share, isShown, roster: isShown ? roster : await rosterIn(rollout.release) },
  };
}

function chooseAmong(
  layouts: ReturnType<typeof environmentLayouts>,
  given: string | undefined,
  channel: string,
  { settings, log }: Workstation['context'],
): string {
  if (given !== undefined) return chooseEnvironment(layouts, given, `Channel ${channel}`).name;
  const enrolled = layouts.filter(({ roster }) => roster !== undefined);
  const [only, another] = enrolled.length > 0 ? enrolled : layouts;
  if (only !== undefined && another === undefined) return only.name;
  const usual = enrolled.find(({ name }) => name === settings.agent.environment);
  if (usual !== undefined) {
    log.info(`This is about ${usual.name}, as agent.environment says. Name another with --environment.`);
    return usual.name;
  }
  throw new UsageError(`Channel ${channel} has several environments, and each shares only within itself.`, {
    advice: `Name one with --environment: ${someOf((enrolled.length > 0 ? enrolled : layouts).map(({ name }) => name))}.`,
  });
}

/** A node, a group as `@name`, or the groups of which a node with that name could be a member. */
export function membersNamed(roster: Roster, label: string): Member[] {
  const isGroup = label.startsWith('@');
  const own = isGroup ? findMember(roster, 'group', label.slice(1)) : findMember(roster, 'node', label);
  const isOf = ({ kind, pattern = '' }: Member): boolean =>
    kind === 'group' && matchesWildcard(label, pattern);
  const members = own !== undefined ? [own] : NODE_NAME.test(label) ? roster.members.filter(isOf) : [];
  if (members.length > 0) return members;
  throw new UsageError(`"${excerpt(label)}" is not enrolled in environment ${roster.environment}.`, {
    advice: 'Give the name of a node file, of a member of a group, or @NAME for a whole group.',
  });
}

function rulesOfReceiver(roster: Roster, label: string): Rule[] {
  const members = membersNamed(roster, label);
  if (members.length === 1) return members.flatMap((member) => rulesOf(roster, member, 'to'));
  throw new UsageError(`"${excerpt(label)}" could be a member of several groups.`, {
    advice: `Name one: ${someOf(members.map(({ name }) => `@${name}`))}.`,
  });
}
