// What `pupistry diff --catalog --json` prints. These keys are promised. Every text in it is already masked.
import type { ComparedRelease, Status } from '../../inspect/diff/result.js';
import type { CatalogValue, CompileProblem } from '../catalog.js';

export interface CatalogDiff {
  /** Null when nothing is published. */
  from: ComparedRelease | null;
  to: ComparedRelease;
  environments: ComparedEnvironment[];
  /** Each change is in one group, with every node that has it. So a node may be in several. */
  groups: ChangeGroup[];
  errors: NodeError[];
}

export interface ComparedEnvironment {
  name: string;
  /** The environment of the old release that it was compared with; null if there is none. */
  against: string | null;
  /** Why no catalog was compiled. */
  skipped: 'identical' | 'noFacts' | 'new' | 'removed' | 'unreadable' | null;
  nodes: { name: string; status: 'changed' | 'unchanged' | 'failed' }[];
  /** The nodes whose facts differ between the releases. Both sides are compiled with the new ones. */
  facts: { node: string; status: Status }[];
}

export interface NodeName {
  environment: string;
  name: string;
}

export interface ChangeGroup {
  nodes: NodeName[];
  resources: ResourceChange[];
}

export interface NodeError extends CompileProblem {
  /** The old release, the new one, or the node's facts file. */
  side: 'from' | 'to' | 'facts';
  /** Empty when a whole environment could not be read. */
  nodes: NodeName[];
}

export interface ResourceChange {
  type: string;
  title: string;
  status: Status;
  /** The one of --manifest whose catalog it is in. */
  manifest: string | null;
  file: string | null;
  line: number | null;
  /** Both are empty for a removed resource. */
  parameters: ParameterChange[];
  contents: ContentChange[];
}

export interface ParameterChange {
  name: string;
  /** Null where it is not set. The two look the same when only a hidden part differs. */
  from: CatalogValue;
  to: CatalogValue;
}

export interface ContentChange {
  /** Below a directory that is copied recursively; null for the resource's own content. */
  path: string | null;
  status: Status;
  /** Present when `source_permissions` copies an executable bit that has changed. */
  executable?: boolean;
  insertions: number;
  deletions: number;
  omitted: 'binary' | 'tooLarge' | 'hidden' | null;
  /** The hunks of a unified diff. Absent with --stat. */
  hunks?: string;
}
