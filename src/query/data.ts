// What a query can see.
import type { Facts } from '../facts/facts.js';
import type { SharedResource } from '../format/shared-data.js';

export interface QueryNode {
  certname: string;
  /** Nested, and only those that are shared. */
  facts: Facts;
  /** Its exports, and a `Class` with a title such as `Profile::Web` for each class that is shared. */
  resources: (SharedResource & { exported: boolean })[];
  /** What this node shares, if that is less than all. Nodes that share alike should have the same object. */
  scope?: SharedScope;
}

/** What the rules share with the asker. A question about anything else is an error, since no answer could be true. */
export interface SharedScope {
  /** Dotted paths. */
  facts: readonly string[];
  /** Exported types, as in a catalog, with their parameters. */
  types: ReadonlyMap<string, readonly string[] | 'anything'>;
  /** In lower case, where `*` is any text. */
  classes: readonly string[];
  /** By class, in lower case. */
  classParameters: ReadonlyMap<string, readonly string[]>;
  /** Of one node: the types of which an export was dropped, so that finding none says nothing. */
  partialTypes?: readonly string[];
}

export interface QueryData {
  environment: string;
  nodes: readonly QueryNode[];
  scope: SharedScope;
}
