// Which of other nodes' data has been through a successful run here, and what to use of a sender whose new data fails.
import { sha256 } from '../../basics/digest.js';
import { groupBy } from '../../basics/group-by.js';
import { factsToJson } from '../../facts/facts.js';
import type { Roster } from '../../format/roster.js';
import type { Entry, SharedResource, SharingNotice } from '../../format/shared-data.js';
import type { Asked } from '../../sharing/answers.js';
import { matchesFilter } from '../../sharing/collector-filter.js';
import { isLive } from '../../sharing/copies.js';
import { dropped, referenceOf } from '../../sharing/fit.js';
import { readContent } from '../../sharing/object.js';
import { type Sent, type SharedView, receive } from '../../sharing/receive.js';
import { sentUnder } from '../../sharing/standing.js';
import { failedAmong } from './failed-resources.js';
import type { Collected } from './files.js';
import type { Inbox } from './inbox.js';

/** A failure can have a passing cause, so rejected data is tried again after this long. */
const RETRY_MS = 3_600_000;

type Rejection = NonNullable<Entry['rejected']>;

interface Proved {
  node: string;
  rule: string;
  /** The parameters that Puppet never saw, because the rule set them. */
  unseen: readonly string[];
}

/** The copies of one run, on one tree. */
export class Proof {
  /** By a resource's digest. */
  private readonly proven: ReadonlyMap<string, Proved>;

  constructor(
    private readonly roster: Roster,
    private readonly inboxes: readonly Inbox[],
    private readonly tree: string,
    private readonly collected: Collected | null,
  ) {
    const proofs = (collected?.proven ?? []).map((proof) => proof.split(' '));
    this.proven = new Map(
      proofs.map(([digest = '', node = '', rule = '', ...unseen]) => [digest, { node, rule, unseen }]),
    );
  }

  /** Of the entries in `heldBack`, and of those rejected, it has only what has been proved. */
  view(heldBack: ReadonlySet<Entry> = new Set(), holders?: SharedView['holders']): SharedView {
    return this.viewHolding((entry) => heldBack.has(entry) || this.isRejected(entry), holders);
  }

  private viewHolding(
    holds: (entry: Entry) => boolean,
    holders = new Map(this.collected?.holders),
  ): SharedView {
    const { roster, inboxes } = this;
    const isHeld = (entry: Entry | undefined): boolean => entry !== undefined && holds(entry);
    const choose = (entry: Entry): string | null =>
      isHeld(entry) && entry.good !== undefined ? entry.good : (entry.copy?.content ?? null);
    const view = receive(
      { environment: roster.environment, rules: inboxes.map(({ rule }) => rule) },
      inboxes.flatMap(({ rule, entries }) => sentUnder(roster, rule, entries, choose)),
      holders,
    );
    const unproven = view.received.flatMap((sent) =>
      isHeld(this.entryOf(sent))
        ? (sent.content.resources ?? []).filter((each) => !this.isProven(sent, each))
        : [],
    );
    return { ...view, withheld: new Set(unproven) };
  }

  /** Those with anything in the view that no successful run has had: new content, or a resource that no collector took. */
  suspects(view: SharedView): Entry[] {
    return view.received.flatMap((sent) => {
      const entry = this.entryOf(sent);
      const isNew =
        entry?.good !== undefined || sent.content.resources?.some((each) => !this.isProven(sent, each));
      return entry !== undefined && isNew && !this.isRejected(entry) ? [entry] : [];
    });
  }

  /**
   * Whether doing without these entries' new data leaves a collector, a query or a tag with nothing, where several senders
   * had something or the node has collected before. Then no compile has shown that the code can take any data at all.
   * One that the last good run also left with nothing loses nothing, and must not let a sender fail every release.
   */
  async leavesNothing(
    entries: readonly Entry[],
    count: (view: SharedView) => Promise<Map<string, number>>,
  ): Promise<boolean> {
    const after = await count(this.view(new Set(entries)));
    // Those that were rejected earlier count too, or the senders could go one by one.
    const before = await count(this.viewHolding(() => false));
    const senders = new Set(
      [...entries, ...this.rejections().map(([entry]) => entry)].map(({ node }) => node),
    ).size;
    return [...before].some(
      ([question, answers]) =>
        after.get(question) === 0 &&
        Math.min(answers, senders) > (this.proven.size > 0 ? 0 : 1) &&
        !this.collected?.unanswered?.includes(question),
    );
  }

  /** The entries whose new resources Puppet names. A resource that worked may have been broken by its sender's other news. */
  sendersOf(view: SharedView, asked: Asked, references: readonly string[]): Entry[] {
    const given = view.received
      .flatMap(({ content }) => content.resources ?? [])
      .filter((each) => isGiven(view, asked, each));
    const all = failedAmong(given, references);
    const failedIn = (sent: Sent): SharedResource[] =>
      (sent.content.resources ?? []).filter((each) => all.has(each));
    const failing = view.received.map((sent) => ({ sent, failed: failedIn(sent) }));
    const broken = new Set(
      failing.flatMap(({ sent, failed }) =>
        failed.some((each) => this.isProven(sent, each)) ? sent.node : [],
      ),
    );
    const failedOf = groupBy(
      failing.filter(({ failed }) => failed.length > 0),
      ({ sent }) => sent.node,
    );
    // An export that has moved to another rule has its last good version under the old one.
    const hadFailing = ({ node }: Sent, { good }: Entry): boolean => {
      const names = failedOf.get(node)?.flatMap(({ failed }) => failed.map(referenceOf));
      return (
        names !== undefined &&
        (readContent(good ?? '{}')?.resources ?? []).some((each) => names.includes(referenceOf(each)))
      );
    };
    return failing.flatMap(({ sent, failed }) => {
      const entry = this.entryOf(sent);
      if (entry === undefined) return [];
      const hasNews = entry.good !== undefined && !this.isRejected(entry);
      const mayHaveBroken = hasNews && (broken.has(sent.node) || hadFailing(sent, entry));
      return mayHaveBroken || failed.some((each) => !this.isProven(sent, each)) ? entry : [];
    });
  }

  ruleOf(entry: Entry): string | undefined {
    return this.inboxes.find(({ entries }) => entries.get(entry.node) === entry)?.rule.name;
  }

  reject(entries: readonly Entry[], step: Rejection['step'], now: Date): void {
    for (const entry of entries) entry.rejected = { tree: this.tree, time: now.getTime(), step };
  }

  /** Resources can fail together for one's fault, and only a real run tells them apart, so each sender gets one, with all its rules. */
  dueForRetry(now: Date): Entry[] {
    const due = this.rejections().filter(
      ([, { time, changed }]) => changed === true || Math.abs(now.getTime() - time) >= RETRY_MS,
    );
    const [first] = due.filter(([, { step }]) => step === 'apply').sort(([, a], [, b]) => a.time - b.time);
    const applied = this.rejections().filter(
      ([{ node }, { step }]) => step === 'apply' && node === first?.[0].node,
    );
    return [...due.filter(([, { step }]) => step === 'compile'), ...applied].map(([entry]) => entry);
  }

  retry(now: Date, all: boolean): void {
    const entries = all ? this.rejections().map(([entry]) => entry) : this.dueForRetry(now);
    for (const entry of entries) entry.rejected = undefined;
  }

  /** After a successful run that asked this, and left out what `clashes` name. Returns a proof for each resource that it collected. */
  prove(view: SharedView, asked: Asked, clashes: readonly SharingNotice[]): string[] {
    const { collectors, queries } = asked;
    for (const { rule, entries } of this.inboxes) {
      const isCollected = rule.kind === 'resources' && collectors.some(([type]) => type === rule.type);
      if (rule.kind !== 'tag' && !isCollected && queries.length === 0) continue;
      for (const entry of entries.values())
        if (isLive(entry) && !this.isRejected(entry))
          Object.assign(entry, { good: undefined, rejected: undefined });
    }
    const leftOut = new Set(clashes.map(({ what }) => what));
    const wasGiven = (resource: SharedResource): boolean =>
      isGiven(view, asked, resource) && !leftOut.has(dropped(referenceOf(resource), '').what);
    return view.received.flatMap((sent) =>
      (sent.content.resources ?? []).filter(wasGiven).map((resource) => this.proofOf(sent, resource)),
    );
  }

  notices(): SharingNotice[] {
    return this.inboxes.flatMap(({ rule, entries }) =>
      [...entries.values()]
        .filter((entry) => this.isRejected(entry))
        .map(({ node, rejected }): SharingNotice => {
          const fault = rejected?.step === 'apply' ? 'it fails when it is applied' : 'it does not compile';
          const reason = `${fault} here, so only its last good data is used`;
          return { rule: rule.name, sender: node, ...dropped('its new data', reason), alarm: true };
        }),
    );
  }

  private rejections(): [Entry, Rejection][] {
    return this.inboxes
      .flatMap(({ entries }) => [...entries.values()])
      .flatMap((entry): [Entry, Rejection][] =>
        entry.rejected?.tree === this.tree ? [[entry, entry.rejected]] : [],
      );
  }

  private isRejected({ rejected }: Entry): boolean {
    return rejected?.tree === this.tree;
  }

  private isProven(sent: Sent, resource: SharedResource): boolean {
    return this.findProof(sent, resource) !== undefined;
  }

  /** Another sender's proof counts only under the same rule, since another may set what this one lacks. */
  private findProof(sent: Sent, resource: SharedResource): Proved | undefined {
    const proof = this.proven.get(digestOf(sent, resource));
    const applies = proof?.node === sent.node || proof?.rule === sent.rule.name;
    return applies && proof.unseen.every((name) => overriddenIn(sent, resource).includes(name))
      ? proof
      : undefined;
  }

  /** An earlier proof stands, since Puppet may have seen more of the resource then. */
  private proofOf(sent: Sent, resource: SharedResource): string {
    const unseen = this.findProof(sent, resource)?.unseen ?? overriddenIn(sent, resource);
    return [digestOf(sent, resource), sent.node, sent.rule.name, ...unseen].join(' ');
  }

  private entryOf({ rule, node }: Sent): Entry | undefined {
    return this.inboxes.find((inbox) => inbox.rule === rule)?.entries.get(node.toLowerCase());
  }
}

/** As it was sent, whatever the rule sets: a mistake there is the release's, and must fail it. */
function digestOf({ asSent }: Sent, { title }: SharedResource): string {
  return sha256(factsToJson(asSent?.get(title))).slice(0, 32);
}

function overriddenIn({ rule, asSent }: Sent, { title }: SharedResource): string[] {
  const given = Object.keys(asSent?.get(title)?.parameters ?? {});
  return rule.kind === 'resources' ? given.filter((name) => Object.hasOwn(rule.set, name)) : [];
}

function isGiven(view: SharedView, { collectors }: Asked, resource: SharedResource): boolean {
  return (
    collectors.some(([type, filter]) => type === resource.type && matchesFilter(resource, filter)) &&
    !view.withheld?.has(resource)
  );
}
