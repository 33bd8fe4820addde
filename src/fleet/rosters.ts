// Who is enrolled where, by the live releases of every channel. A report names its own channel and environment,
// so only all of them together can tell that a name has a key.
import { groupBy } from '../basics/group-by.js';
import { matchesWildcard } from '../basics/wildcard.js';
import { type ContentsReader, unlessUnreadable } from '../channel/contents.js';
import { readObject } from '../channel/read-object.js';
import { fetchRoster } from '../channel/roster.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { parseEnvelope } from '../format/envelope.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { objectKeys } from '../format/object-keys.js';
import type { Member, Roster } from '../format/roster.js';
import { type Release, type Statement, releasesOf } from '../format/statement.js';
import type { Workstation } from '../workstation/workstation.js';
import { listChannels } from './channels.js';

/** One environment of one live release. */
export interface Place {
  fleet: string;
  channel: string;
  environment: string;
  version: string;
  /** Of its roster. */
  digest: string;
  /** Undefined when it cannot be read. */
  roster: Roster | undefined;
}

export class Enrolment {
  /** Equal while the same keys count in the same places. */
  readonly stamp: string;
  private readonly byPlace: Map<string, Place[]>;
  private readonly nodes: Map<string, Member[]>;
  private readonly groups: Member[];

  /** `closed` are the channels with a live release whose index cannot be read, and so may have any roster. */
  constructor(
    readonly places: readonly Place[],
    readonly closed: readonly string[] = [],
  ) {
    const stamps = places.map(
      ({ channel, digest, roster }) => `${channel} ${digest} ${roster !== undefined}`,
    );
    this.stamp = [...new Set([...stamps, ...closed])].sort().join();
    this.byPlace = groupBy(places, ({ channel, environment }) => `${channel} ${environment}`);
    const members = new Set<Member>();
    for (const { roster } of places) for (const member of roster?.members ?? []) members.add(member);
    this.groups = [...members].filter(({ kind }) => kind === 'group');
    const nodes = [...members].filter(({ kind }) => kind === 'node');
    this.nodes = groupBy(nodes, ({ name }) => name.toLowerCase());
  }

  /** More than one during a rollout. */
  at(channel: string, environment: string): Place[] {
    return this.byPlace.get(`${channel} ${environment}`) ?? [];
  }

  isReadable(channel: string, environment: string): boolean {
    return (
      !this.closed.includes(channel) &&
      this.at(channel, environment).every(({ roster }) => roster !== undefined)
    );
  }

  /** Anywhere: the nodes of this name, or else the groups of that one. */
  named(node: string, group: string | null): Member[] {
    if (group === null) return this.nodes.get(node.toLowerCase()) ?? [];
    return this.groups.filter(({ name }) => name.toLowerCase() === group.toLowerCase());
  }

  /** Whether some node file or group has this name. */
  knows(node: string): boolean {
    return (
      this.nodes.has(node.toLowerCase()) ||
      this.groups.some(({ pattern = '' }) => matchesWildcard(node, pattern))
    );
  }
}

/** Reads each channel when it has changed, and each roster once. */
export class RosterReader {
  private readonly statements = new Map<string, { etag: string; statement: Statement }>();
  private readonly rosters = new Map<string, Roster>();
  /** Branches mostly enrol the same nodes, which are then held once. */
  private readonly members = new Map<string, Member>();
  private last = new Enrolment([]);

  constructor(
    private readonly workstation: Workstation,
    private readonly contents: ContentsReader,
  ) {}

  async read(): Promise<Enrolment> {
    const places: Place[] = [];
    const closed: string[] = [];
    for (const [channel, { etag }] of await listChannels(this.workstation.store)) {
      const statement = channel === objectKeys.newerOnly ? undefined : await this.statementOf(channel, etag);
      if (statement === undefined) continue;
      const found = await this.placesOf(channel, statement);
      places.push(...found.places);
      if (!found.isWhole) closed.push(channel);
    }
    const isSame = (place: Place, n: number): boolean => {
      const before = this.last.places[n];
      return (
        before?.roster === place.roster &&
        before?.version === place.version &&
        before.channel === place.channel
      );
    };
    if (
      places.length !== this.last.places.length ||
      !places.every(isSame) ||
      closed.join() !== this.last.closed.join()
    )
      this.last = new Enrolment(places, closed);
    return this.last;
  }

  /** Undefined for a channel that is refused. It raises no floor, so that a channel which nobody asked about may still go. */
  private async statementOf(channel: string, etag: string): Promise<Statement | undefined> {
    const known = this.statements.get(channel);
    if (known?.etag === etag) return known.statement;
    const examine = async (): Promise<Statement | undefined> => {
      const found = await readObject(this.workstation.store, objectKeys.channel(channel));
      if (found === undefined) return undefined;
      const envelope = parseEnvelope(found.bytes, `channel ${channel}`);
      const { accepted, doubts } = await this.workstation.examine(envelope, channel);
      return doubts.length === 0 ? accepted.statement : undefined;
    };
    const statement = await unlessUnreadable(examine());
    if (statement !== undefined) this.statements.set(channel, { etag, statement });
    return statement;
  }

  private async placesOf(
    channel: string,
    statement: Statement,
  ): Promise<{ places: Place[]; isWhole: boolean }> {
    const { fleet, stable, candidate, rollouts = [] } = statement;
    const places: Place[] = [];
    let isWhole = true;
    for (const release of releasesOf(statement)) {
      const contents = await this.contents.of(release);
      isWhole &&= contents !== undefined;
      // A rollout's release also holds the other environments as they were, with keys that may have gone since.
      const gives = (name: string): boolean =>
        release.version === stable.version ||
        candidate !== null ||
        rollouts.some((each) => each.release.version === release.version && each.environments.includes(name));
      for (const [environment, layout] of contents ?? []) {
        if (layout.roster === undefined || !gives(environment)) continue;
        const { digest } = layout.roster;
        const roster = this.rosters.get(digest) ?? (await this.fetch(release, layout));
        if (roster !== undefined) this.rosters.set(digest, roster);
        places.push({ fleet, channel, environment, version: release.version, digest, roster });
      }
    }
    return { places, isWhole };
  }

  private async fetch(release: Release, layout: EnvironmentLayout): Promise<Roster | undefined> {
    const { store, context } = this.workstation;
    const roster = await unlessUnreadable(
      this.workstation.withScratch(async (directory) =>
        fetchRoster(await openStoredArtifact(store, release), layout, directory, context.log),
      ),
    );
    if (!roster) return undefined;
    const members = roster.members.map(({ kind, name, key, pattern, max }) => {
      const label = [kind, name, key, pattern, max].join(' ');
      const member = this.members.get(label) ?? { kind, name, key, pattern, max };
      this.members.set(label, member);
      return member;
    });
    return { ...roster, members, rules: null };
  }
}
