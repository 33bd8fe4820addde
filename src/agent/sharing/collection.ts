// What one tree's runs of Puppet take from other nodes, and what they leave for them.
import { sha256 } from '../../basics/digest.js';
import { expectedOrThrow } from '../../basics/errors.js';
import type { Logger } from '../../basics/log.js';
import { someOf } from '../../basics/text.js';
import { parseExactJson } from '../../facts/exact-json.js';
import { factsToJson } from '../../facts/facts.js';
import type { InstalledTree } from '../../format/node-state.js';
import type { Roster, Rule } from '../../format/roster.js';
import type { Entry, SharingNotice } from '../../format/shared-data.js';
import type { PuppetRequest } from '../../puppet/runner.js';
import type { SequenceResult } from '../../puppet/sequence.js';
import { type Asked, type WatchedExchange, exchangeFor } from '../../sharing/answers.js';
import type { Sender } from '../../sharing/checks.js';
import { isLive } from '../../sharing/copies.js';
import { dropped } from '../../sharing/fit.js';
import { makeOffers } from '../../sharing/offer.js';
import { type SharedView, holdersOf, receive } from '../../sharing/receive.js';
import { rulesOf } from '../../sharing/senders.js';
import { sentUnder } from '../../sharing/standing.js';
import { ownMember } from '../identity.js';
import { isElsewhere } from '../one-off.js';
import type { Run } from '../run.js';
import { findCulprits } from './blame.js';
import { type Collected, readCollected, readOutbox, removeOtherCopies, writeCollected } from './files.js';
import { type Inbox, openInbox } from './inbox.js';
import { queueOffers } from './publish.js';

/** A compile can fail for a passing reason, so a run that is due anyway tries rejected data again after this long. */
const RETRY_REJECTED_MS = 3_600_000;
/** Compiles and checks the catalog, and applies none of it. */
const PROBE_ARGUMENTS = ['--tags', 'pupistry_probe', '--reports', 'none'];

type RunManifests = (request: PuppetRequest) => Promise<SequenceResult>;

export class Collection {
  private last: { view: SharedView; exchange: WatchedExchange } | undefined;

  private constructor(
    private readonly run: Run,
    private readonly tree: InstalledTree,
    private readonly roster: Roster,
    /** Or why the node is not enrolled. */
    private readonly own: Sender | string,
    readonly inboxes: readonly Inbox[],
    private collected: Collected | null,
  ) {}

  /** Brings the copies up to date. `rosters` changes whenever the roster may have. */
  static async open(run: Run, tree: InstalledTree, roster: Roster, rosters: string): Promise<Collection> {
    const member = ownMember(roster, run.settings);
    const name = run.settings.agent.node_name.toLowerCase();
    const own =
      typeof member === 'string' ? member : { member, node: member.kind === 'node' ? member.name : name };
    const inboxes: Inbox[] = [];
    for (const rule of typeof own === 'string' ? [] : rulesOf(roster, own.member, 'to'))
      inboxes.push(await openInbox(run, roster, rosters, rule));
    return new Collection(run, tree, roster, own, inboxes, await readCollected(run.home));
  }

  /** Whether the last run would get other answers now, or has yet to offer what the rules ask of it. */
  async hasChanged(): Promise<boolean> {
    const { collected } = this;
    if (collected === null || this.inboxes.some(({ lack }) => lack !== undefined)) return true;
    if (this.sends.length > 0 && !isElsewhere(this.run) && (await readOutbox(this.run.home)) === null)
      return true;
    return (await this.digestOf(this.view(), parseExactJson(collected.asked) as Asked)) !== collected.digest;
  }

  /** Collecting nothing could empty a load balancer, so without a copy or a store Puppet must not start. */
  requireCopies(): void {
    for (const { lack } of this.inboxes) if (lack !== undefined) throw lack;
  }

  /** Runs Puppet. When new data keeps it from compiling, it runs again on the last good data of those who sent that. */
  async apply(request: PuppetRequest, runManifests: RunManifests): Promise<SequenceResult> {
    this.requireCopies();
    this.retryRejected();
    const attempt = (): Promise<SequenceResult> => {
      const view = this.view();
      this.last = { view, exchange: this.exchange(view) };
      return runManifests({ ...request, exchange: this.last.exchange });
    };
    const first = await attempt();
    // The compile may have ended before it asked for all that it would have.
    const unproven = this.unproven(this.usedInboxes().length > 0 ? this.inboxes : []);
    if (first.uncompiled !== true || unproven.length === 0 || this.isStopped) return first;

    const suspects = [...new Set(unproven.map(({ node }) => node))];
    const compiles = async (senders: readonly string[]): Promise<boolean> => {
      if (this.isStopped) return false;
      const view = this.view(new Set(unproven.filter(({ node }) => !senders.includes(node))));
      const args = [...(request.args ?? []), ...PROBE_ARGUMENTS];
      const probe = { ...request, noop: true, args, log: hushed(request.log), exchange: this.exchange(view) };
      return (await runManifests(probe)).failure === null;
    };
    request.log.info("Checking whether other nodes' new data is the cause.");
    if (!(await compiles([]))) return first;
    const errors = (first.errors ?? []).join('\n').toLowerCase();
    const named = suspects.filter((node) =>
      new RegExp(`shared by ${node.replaceAll('.', '\\.')}(?![\\w.-])`).test(errors),
    );
    const culprits = await findCulprits(suspects, named, compiles);
    if (this.isStopped) return first;

    const rejected = { tree: this.tree.digest, time: this.run.now().getTime() };
    for (const entry of unproven) if (culprits.includes(entry.node)) entry.rejected = rejected;
    if (!request.noop) await this.saveInboxes();
    request.log.warn(
      `The new data of ${someOf(culprits, 5)} does not compile. Running again on the last good data.`,
    );
    return attempt();
  }

  /** After a whole, real, successful run, and before the state says so: a kill in between costs only another run. */
  async noteSuccess(): Promise<void> {
    const { run, own, last } = this;
    if (last === undefined) return;
    const { view, exchange } = last;
    const notices = [...exchange.notices];
    // A node that is trying a branch proves nothing for its own code, and publishes nothing new.
    if (!isElsewhere(run)) {
      // What no catalog has asked for has proved nothing.
      for (const entry of this.unproven(this.usedInboxes())) entry.good = undefined;
      await this.saveInboxes();
      await removeOtherCopies(
        run.home,
        this.roster.environment,
        view.rules.map(({ name }) => name),
      );
      const offers =
        typeof own === 'string'
          ? undefined
          : makeOffers(this.sends, own, exchange.compiles, run.settings.agent.facts.tags);
      await queueOffers(run, this.roster.environment, this.sends, offers?.contents ?? new Map());
      notices.push(...(offers?.notices ?? []));
    }
    const asked = distinctQuestions(exchange.asked);
    const digest = await this.digestOf(view, asked);
    this.collected = { asked: factsToJson(asked), digest, holders: [...holdersOf(view)], notices };
    await writeCollected(run.home, this.collected);
  }

  notices(): SharingNotice[] {
    const { own, last, collected } = this;
    const isOwn = ({ sender }: SharingNotice): boolean => typeof own !== 'string' && sender === own.node;
    const rejections = this.inboxes.flatMap(({ rule, entries }) =>
      [...entries.values()]
        .filter((entry) => this.isRejected(entry))
        .map(({ node, good }): SharingNotice => {
          const instead = good === null ? 'none is used' : 'its last good data is used';
          return {
            rule: rule.name,
            sender: node,
            ...dropped('its new data', `it does not compile here, so ${instead}`),
            alarm: true,
          };
        }),
    );
    return [
      ...(typeof own === 'string'
        ? [{ rule: null, sender: null, ...dropped('this node shares nothing', own) }]
        : []),
      ...rejections,
      ...(last?.exchange.notices ?? []),
      ...(collected?.notices ?? []),
      ...this.inboxes.flatMap(({ notices }) => notices),
      // Its own are among those of its last run.
      ...(last?.view ?? this.view()).notices.filter((notice) => !isOwn(notice)),
    ];
  }

  private get sends(): Rule[] {
    return typeof this.own === 'string' ? [] : rulesOf(this.roster, this.own.member, 'from');
  }

  private get isStopped(): boolean {
    return this.run.stop?.aborted === true;
  }

  private isRejected({ rejected }: Entry): boolean {
    return rejected?.tree === this.tree.digest;
  }

  private retryRejected(): void {
    const { force, now } = this.run;
    for (const entry of this.inboxes.flatMap(({ entries }) => [...entries.values()])) {
      const age = Math.abs(now().getTime() - (entry.rejected?.time ?? 0));
      if (force || age >= RETRY_REJECTED_MS || !this.isRejected(entry)) entry.rejected = undefined;
    }
  }

  /** Those that the last attempt drew on. */
  private usedInboxes(): Inbox[] {
    const { collectors = [], queries = [] } = this.last?.exchange.asked ?? {};
    return this.inboxes.filter(
      ({ rule }) =>
        rule.kind === 'tag' ||
        queries.length > 0 ||
        (rule.kind === 'resources' && collectors.some(([type]) => type === rule.type)),
    );
  }

  private unproven(inboxes: readonly Inbox[]): Entry[] {
    return inboxes
      .flatMap(({ entries }) => [...entries.values()])
      .filter((entry) => isLive(entry) && entry.good !== undefined && !this.isRejected(entry));
  }

  /** Those in `heldBack`, and those rejected, give their last good content. */
  private view(heldBack: ReadonlySet<Entry> = new Set()): SharedView {
    const { roster, inboxes } = this;
    const choose = (entry: Entry): string | null =>
      (heldBack.has(entry) || this.isRejected(entry) ? entry.good : entry.copy?.content) ?? null;
    return receive(
      { environment: roster.environment, rules: inboxes.map(({ rule }) => rule) },
      inboxes.flatMap(({ rule, entries }) => sentUnder(roster, rule, entries, choose)),
      new Map(this.collected?.holders),
    );
  }

  private exchange(view: SharedView): WatchedExchange {
    return exchangeFor(view, this.run.settings.agent.node_name, this.sends);
  }

  private async digestOf(view: SharedView, { collectors, queries }: Asked): Promise<string> {
    const exchange = this.exchange(view);
    const answers: unknown[] = collectors.map(([type, filter]) => exchange.collect(type, filter));
    for (const query of queries)
      answers.push(await exchange.query(query).catch((error: unknown) => expectedOrThrow(error).message));
    // A node file can make this node a sender, or change what it may send, while the code stays as it is.
    const { own, sends } = this;
    const { certname, facts } = typeof own === 'string' || sends.length === 0 ? {} : own.member;
    const sending =
      sends.length === 0
        ? []
        : [(own as Sender).node, this.run.settings.agent.hieracrypt_group, certname, facts];
    return sha256(
      factsToJson([this.tree.digest, answers, exchange.tags, sends.map(({ name }) => name), sending]),
    );
  }

  private async saveInboxes(): Promise<void> {
    for (const inbox of this.inboxes) await inbox.save();
  }
}

function distinctQuestions({ collectors, queries }: Asked): Asked {
  const distinct = <T>(items: readonly T[]): T[] => [
    ...new Map(items.map((item) => [factsToJson(item), item])).values(),
  ];
  return { collectors: distinct(collectors), queries: distinct(queries) };
}

function hushed(log: Logger): Logger {
  const debug = (message: string): void => log.debug(message);
  return { ...log, info: debug, warn: debug, error: debug };
}
