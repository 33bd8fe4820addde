// What one tree's runs of Puppet take from other nodes, and what they leave for them.
import { sha256 } from '../../basics/digest.js';
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import { parseExactJson } from '../../facts/exact-json.js';
import { factsToJson } from '../../facts/facts.js';
import type { InstalledTree } from '../../format/node-state.js';
import type { Roster, Rule } from '../../format/roster.js';
import type { Content, SharingNotice } from '../../format/shared-data.js';
import type { PuppetRunner } from '../../puppet/runner.js';
import { type Asked, type WatchedExchange, countAnswers, exchangeFor } from '../../sharing/answers.js';
import type { Sender } from '../../sharing/checks.js';
import { dropped } from '../../sharing/fit.js';
import { type SentSoFar, makeOffers } from '../../sharing/offer.js';
import type { SharedView } from '../../sharing/receive.js';
import { rulesOf, withNewestKeys } from '../../sharing/senders.js';
import { stillAllowed } from '../../sharing/slips.js';
import { isEnrolledIn, ownMember, readEnrolment } from '../identity.js';
import { isElsewhere } from '../one-off.js';
import type { Run } from '../run.js';
import { type Attempt, runWithFallback } from './fallback.js';
import {
  type Collected,
  enterFleet,
  readCollected,
  readOutbox,
  removeOtherCopies,
  writeCollected,
} from './files.js';
import { type Inbox, type Newest, openInboxes } from './inbox.js';
import { queueOffers, readOffered } from './outbox.js';
import { Proof } from './proof.js';

export class Collection {
  private readonly proof: Proof;
  /** Of the last run: one for each manifest. */
  private attempts: Attempt[] = [];

  private constructor(
    private readonly run: Run,
    private readonly tree: InstalledTree,
    private readonly roster: Roster,
    /** Or why the node is not enrolled. */
    private readonly own: Sender | string,
    readonly inboxes: readonly Inbox[],
    private collected: Collected | null,
  ) {
    this.proof = new Proof(roster, inboxes, tree.digest, collected);
  }

  /** Brings the copies up to date. */
  static async open(run: Run, tree: InstalledTree, installed: Roster, newest: Newest): Promise<Collection> {
    const successor = ownMember(newest.roster ?? installed, run.settings);
    const roster = withNewestKeys(
      installed,
      newest.roster,
      typeof successor === 'string' ? undefined : successor,
    );
    // It receives as its own code says, even when the newest release has no place for it.
    const found = ownMember(installed, run.settings);
    const member =
      typeof found === 'string'
        ? ownMember(roster, run.settings)
        : (roster.members[installed.members.indexOf(found)] ?? found);
    const name = run.settings.agent.node_name.toLowerCase();
    const own =
      typeof member === 'string' ? member : { member, node: member.kind === 'node' ? member.name : name };
    await enterFleet(run.home, run.state.current.trust.fleet);
    const collected = await readCollected(run.home);
    const rules = typeof own === 'string' ? [] : rulesOf(roster, own.member, 'to');
    const inboxes = await openInboxes(run, roster, newest, rules);
    return new Collection(run, tree, roster, own, inboxes, collected);
  }

  /** Whether the last run would get other answers now, or has yet to offer what the rules ask of it. */
  async hasChanged(): Promise<boolean> {
    const { collected } = this;
    if (collected === null || this.inboxes.some(({ lack }) => lack !== undefined)) return true;
    if (this.proof.dueForRetry(this.run.now()).length > 0) return true;
    if (await this.hasYetToOffer()) return true;
    return (
      (await this.digestOf(this.proof.view(), parseExactJson(collected.asked) as Asked)) !== collected.digest
    );
  }

  /** Collecting nothing could empty a load balancer, so without a copy or a store Puppet must not start. */
  requireCopies(): void {
    for (const { lack } of this.inboxes) if (lack !== undefined) throw lack;
    const { own, roster, collected, run } = this;
    const hasCollected = collected !== null && (collected.proven.length > 0 || collected.answered === true);
    if (typeof own === 'string' && roster.rules?.length && hasCollected && !run.force) {
      throw new PupistryError(
        `Puppet was not run: ${own}, so this node would lose all that it has collected.`,
        {
          advice:
            'Enrol it, or correct agent.hieracrypt_group. To collect nothing, run "pupistry apply --force".',
        },
      );
    }
  }

  /** For one run of all manifests. */
  runner(runPuppet: PuppetRunner): PuppetRunner {
    const { proof, run } = this;
    this.requireCopies();
    this.attempts = [];
    proof.retry(run.now(), run.force);
    const isNewCode = run.state.current.applied?.digest !== this.tree.digest;
    const means = {
      isNewCode,
      node: run.settings.agent.node_name,
      proof,
      runPuppet,
      now: run.now,
      exchangeFor: (view: SharedView) => this.exchange(view),
    };
    return async (request) => {
      const attempt = await runWithFallback(request, means);
      this.attempts.push(attempt);
      if (!request.noop) await this.saveInboxes();
      const { environment } = this.roster;
      if (
        attempt.result.uncompiled &&
        attempt.exchange.asked.queries.length > 0 &&
        environment !== run.environment
      )
        request.log.warn(
          `Its queries were answered under the rules of ${environment}, and not those of ${run.environment}.`,
        );
      return attempt.result;
    };
  }

  /** After a whole, real, successful run, and before the state says so: a kill in between costs only another run. */
  async noteSuccess(): Promise<void> {
    const { run, own, roster, attempts } = this;
    const { view } = attempts.at(-1) ?? {};
    if (view === undefined) return;
    const exchanges = attempts.map(({ exchange }) => exchange);
    const asked = distinctQuestions(exchanges.map((exchange) => exchange.asked));
    const notices = exchanges.flatMap((exchange) => exchange.notices);
    let { proven = [], unanswered, answered } = this.collected ?? {};
    // A node that is trying a branch proves nothing for its own code, and publishes nothing new.
    if (!isElsewhere(run)) {
      proven = this.proof.prove(view, asked, notices);
      const counts = await countAnswers(view, run.settings.agent.node_name, asked);
      unanswered = [...counts.keys()].filter((question) => counts.get(question) === 0);
      answered =
        asked.queries.some((query) => counts.get(factsToJson({ query })) !== 0) ||
        exchanges.some(({ tags, tagsRead }) => [...tagsRead].some((name) => Object.hasOwn(tags, name)));
      const rules = view.rules.map(({ name }) => name);
      await removeOtherCopies(run.home, roster.environment, rules);
      const compiles = exchanges.flatMap((exchange) => exchange.compiles);
      const offers =
        typeof own === 'string'
          ? undefined
          : makeOffers(this.sends, own, compiles, run.settings.agent.facts.tags, await this.sentSoFar(own));
      await queueOffers(run, roster, this.sends, offers?.contents ?? new Map());
      notices.push(...(offers?.publicNotices ?? []).map((each) => ({ ...each, own: each.alarm })));
      for (const [position, { what }] of (offers?.notices ?? []).entries())
        if (what !== offers?.publicNotices[position]?.what) run.log.info(`Not shared: ${what}`);
    }
    const digest = await this.digestOf(view, asked);
    this.collected = {
      asked: factsToJson(asked),
      digest,
      proven,
      unanswered,
      answered,
      holders: [...view.holders],
      notices,
    };
    await writeCollected(run.home, this.collected);
    await this.saveInboxes();
  }

  notices(): SharingNotice[] {
    const { own, attempts, collected, proof } = this;
    const view = attempts.at(-1)?.view ?? proof.view();
    const isOwn = ({ sender }: SharingNotice): boolean => typeof own !== 'string' && sender === own.node;
    return [
      // First, so that no number of other alarms can push them out of a report.
      ...(collected?.notices ?? []).filter((notice) => notice.own),
      ...(typeof own === 'string'
        ? [{ rule: null, sender: null, ...dropped('this node shares nothing', own) }]
        : []),
      ...proof.notices(),
      ...attempts.flatMap(({ exchange }) => exchange.notices),
      ...(collected?.notices ?? []).filter((notice) => !notice.own),
      ...this.inboxes.flatMap(({ notices }) => notices),
      ...view.alarms,
      // Its own are among those of its last run.
      ...view.notices.filter((notice) => !isOwn(notice)),
    ];
  }

  private get sends(): Rule[] {
    return typeof this.own === 'string' ? [] : rulesOf(this.roster, this.own.member, 'from');
  }

  private async hasYetToOffer(): Promise<boolean> {
    const { home, settings, state } = this.run;
    if (this.sends.length === 0 || isElsewhere(this.run) || (await readOutbox(home)) !== null) return false;
    return isEnrolledIn(await readEnrolment(settings, state.current), settings) === true;
  }

  private async sentSoFar(own: Sender): Promise<SentSoFar> {
    const { force } = this.run;
    const offered = await readOffered(this.run, this.roster, this.sends);
    const standing = offered.map(([rule, content]): [string, Content] => [
      rule.name,
      force ? stillAllowed(rule, content, own) : content,
    ]);
    return { contents: new Map(standing), force };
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

function distinctQuestions(all: readonly Asked[]): Asked {
  const distinct = <T>(items: readonly T[]): T[] => [
    ...new Map(items.map((item) => [factsToJson(item), item])).values(),
  ];
  return {
    collectors: distinct(all.flatMap(({ collectors }) => collectors)),
    queries: distinct(all.flatMap(({ queries }) => queries)),
  };
}
