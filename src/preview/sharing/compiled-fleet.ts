// The nodes of one environment, sharing with each other as the fleet would, but with no store between them.
import { sha256 } from '../../basics/digest.js';
import { factsToJson } from '../../facts/facts.js';
import type { Roster } from '../../format/roster.js';
import { type Asked, type WatchedExchange, exchangeFor } from '../../sharing/answers.js';
import { type Offers, makeOffers } from '../../sharing/offer.js';
import { SENDER_SAYS, type Sent, type SharedView, receive } from '../../sharing/receive.js';
import { sendersOf } from '../../sharing/senders.js';
import type { CatalogValue } from '../catalog.js';
import type { PreviewNode } from '../nodes.js';
import type { UnpackedEnvironment } from '../workspace.js';
import { type Party, findParties } from './parties.js';

export interface FleetChoice {
  nodes: readonly PreviewNode[];
  /** The names of those that send; all of them by default. */
  senders?: ReadonlySet<string> | undefined;
  /** What the live fleet sent, which then takes the place of what the nodes export. */
  live?: readonly Sent[] | undefined;
  /** The roster on the other side of a diff. */
  other?: Roster | null | undefined;
}

export class CompiledFleet {
  readonly #offers = new Map<string, Offers>();
  readonly #sensitive = new Map<string, CatalogValue[]>();
  /** By the names of their rules, which many nodes have in common. */
  readonly #views = new Map<string, SharedView>();

  private constructor(
    readonly roster: Roster,
    private readonly parties: ReadonlyMap<string, Party>,
    private readonly choice: FleetChoice,
  ) {}

  /** Undefined for an environment without pupistry/sharing.yaml. */
  static async of(environment: UnpackedEnvironment, choice: FleetChoice): Promise<CompiledFleet | undefined> {
    const { roster } = environment;
    if (!roster?.rules) return undefined;
    return new CompiledFleet(
      roster,
      await findParties(environment, roster, choice.nodes, choice.other),
      choice,
    );
  }

  partyOf({ name }: PreviewNode): Party {
    return this.parties.get(name) as Party;
  }

  /** Whether other nodes' catalogs can depend on this one's. */
  isSender(node: PreviewNode): boolean {
    const { live, senders } = this.choice;
    return live === undefined && senders?.has(node.name) !== false && this.partyOf(node).sends.length > 0;
  }

  offersOf({ name }: PreviewNode): Offers | undefined {
    return this.#offers.get(name);
  }

  /** A sender may have unwrapped these, so they are no less secret in a receiver's catalog. */
  get sensitive(): CatalogValue[] {
    return [...this.#sensitive.values()].flat();
  }

  publish(node: PreviewNode, { compiles }: WatchedExchange, sensitive: CatalogValue[]): void {
    const { sends, sender } = this.partyOf(node);
    this.#offers.set(node.name, makeOffers(sends, sender, compiles, node.facts.tags));
    if (this.isSender(node)) this.#sensitive.set(node.name, sensitive);
    this.#views.clear();
  }

  viewOf(node: PreviewNode): SharedView {
    const { receives: rules } = this.partyOf(node);
    const key = rules.map(({ name }) => name).join();
    const isWanted = ({ rule }: Sent): boolean => rules.some(({ name }) => name === rule.name);
    const view =
      this.#views.get(key) ??
      this.toTell(receive({ environment: this.roster.environment, rules }, this.sent().filter(isWanted)));
    this.#views.set(key, view);
    return view;
  }

  exchangeOf(node: PreviewNode): WatchedExchange {
    const { sender, sends } = this.partyOf(node);
    return exchangeFor(this.viewOf(node), sender.node, sends);
  }

  /** Changes when a compile that asks this would be told something else. */
  digestOfAnswers(node: PreviewNode, { collectors, queries }: Asked, view = this.viewOf(node)): string {
    const exchange = exchangeFor(view, this.partyOf(node).sender.node);
    const collected = collectors.map(([type, filter]) => exchange.collect(type, filter));
    const queried = queries.length === 0 ? [] : view.received.map((sent) => [sent.node, sent.content]);
    return sha256(factsToJson([exchange.tags, collected, queried]));
  }

  /** What a compiled node kept back is told once, of the sender. Live data is the old code's, so it fails no new code. */
  private toTell(view: SharedView): SharedView {
    if (this.choice.live !== undefined) return { ...view, alarms: [] };
    return { ...view, notices: view.notices.filter(({ reason }) => !reason.startsWith(SENDER_SAYS)) };
  }

  private sent(): Sent[] {
    const { live, nodes } = this.choice;
    if (live !== undefined) return underRulesOf(this.roster, live);
    return nodes
      .filter((node) => this.isSender(node))
      .flatMap((node) => {
        const { sender, sends } = this.partyOf(node);
        return sends.flatMap((rule) => {
          const content = this.offersOf(node)?.contents.get(rule.name);
          return content === undefined ? [] : [{ ...sender, rule, content }];
        });
      });
  }
}

/** The rules that are previewed decide who still sends, and what fits. */
function underRulesOf(roster: Roster, live: readonly Sent[]): Sent[] {
  return (roster.rules ?? []).flatMap((rule) => {
    const senders = sendersOf(roster, rule);
    return live.flatMap(({ rule: old, node, member: was, content }) => {
      if (old.name !== rule.name || old.kind !== rule.kind) return [];
      const member = senders.find(node, was.kind === 'group' ? was.name : null);
      return member === undefined ? [] : [{ rule, node, member, content }];
    });
  });
}
