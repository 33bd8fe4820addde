import type { TreeEntry } from '../artifact/tree-entry.js';
import type { Context } from '../settings/context.js';

/** What every kind of source is given for one build. */
export interface SourceContext extends Context {
  /** Use the cache alone, and fail for what it lacks. */
  offline: boolean;
  /** For `pupistry lock`, which trusts no earlier answer for a new pin, and itself says what has changed. */
  locking?: boolean;
}

/** A source may ignore these. */
export interface ReadingHints {
  /** Directories that the caller will leave out, and so need not be read. */
  omit?: ReadonlySet<string>;
  /** Told of each directory that is empty because it stands for a git submodule. */
  onSubmodule?: (path: string) => void;
  /** Told of each file that .gitattributes gives a filter. None is run. */
  onFilter?: (path: string, filter: string) => void;
}

/** A declaration pinned to exact content. Resolving is cheap; the content is read only if no cached part has it. */
export interface ResolvedModule {
  /** For the index: without credentials. */
  source: string;
  /** The ref or version that was used. */
  ref: string | null;
  /** The commit, revision or archive checksum. */
  resolved: string;
  /** Of the archive, or of svn's export as one. */
  sha256?: string;
  /** Equal keys mean equal entries, on any machine. */
  contentKey: string;
  /** The whole tree, `spec/` included, in an order that depends on the content alone. */
  entries(hints?: ReadingHints): AsyncIterable<TreeEntry>;
  /** Its metadata.json. */
  metadata(): Promise<Buffer | undefined>;
}
