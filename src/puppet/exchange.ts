// What passes between a compile and the other nodes: the part that PuppetDB plays.
import type { Facts } from '../facts/facts.js';
import type { SharedResource } from '../format/shared-data.js';

/** What is between `<<|` and `|>>`, as Puppet hands it over. */
export type CollectorFilter =
  | null
  | [name: string, operator: '==' | '!=', value: unknown]
  | [left: CollectorFilter, operator: 'and' | 'or', right: CollectorFilter];

export interface CollectedResource extends SharedResource {
  sender: string;
}

/** A parameter that is Sensitive, or holds something that is, is named in `sensitive` and has no value. */
export interface CompiledResource extends SharedResource {
  sensitive: string[];
}

/** What one compile has to offer. Values are as PuppetDB would store them. */
export interface Compiled {
  facts: Facts;
  exports: CompiledResource[];
  /** In lower case, as `profile::web`. Only those of `Exchange.classesWithParameters` have any. */
  classes: { name: string; parameters: Facts; sensitive: string[] }[];
  /** From `pupistry_tag` resources. The value is null for `ensure => absent`. */
  tags: { name: string; value: unknown; sensitive: boolean }[];
}

/** One compile's view of the other nodes. Whatever it gives has been verified and filtered. */
export interface Exchange {
  /** What Hiera answers for these keys. No list is empty. */
  readonly tags: Readonly<Record<string, readonly string[]>>;
  /** The keys that rules share as tags, with values or without. */
  readonly tagNames?: readonly string[];
  /** Told when Hiera is first asked for one of those. */
  lookedUp?(name: string): void;
  readonly classesWithParameters: readonly string[];
  /** Other nodes' resources. `type` is as in a catalog. */
  collect(type: string, filter: CollectorFilter): CollectedResource[];
  /** PQL, or the AST form. A PupistryError fails the compile, with its message and advice. */
  query(query: unknown): Promise<unknown[]>;
  /** Told of a collected resource that was left out, because the catalog has one with its name. */
  clashed(resource: Pick<CollectedResource, 'sender' | 'type' | 'title'>): void;
  /** Told once the catalog has compiled, before it is applied. */
  compiled(offer: Compiled): void;
}
