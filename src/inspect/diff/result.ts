// What `pupistry diff --json` prints. These keys are promised.
import type { SecretChange } from '../../secrets/delivery/changes.js';

export interface ReleaseDiff {
  /** Null when nothing is published. */
  from: ComparedRelease | null;
  to: ComparedRelease;
  /** Those that differ, by name. */
  environments: EnvironmentChange[];
  unchangedEnvironments: string[];
  changes: ChangeSet[];
}

export interface ComparedRelease {
  /** The last build, a published release, or one that the gem published. */
  kind: 'build' | 'release' | 'gem';
  version: string;
}

export type Status = 'added' | 'removed' | 'changed';

export interface EnvironmentChange {
  name: string;
  status: Status;
  fromCommit: string | null;
  toCommit: string | null;
  /** Made by `build --from`, so that the commit is a snapshot which no branch has. */
  fromWorkingTree: boolean;
  toWorkingTree: boolean;
  modules: ModuleChange[];
  /** Only with HieraCrypt, and only if its data or packages differ. */
  data?: DataChange;
  /** Only if its roster differs. */
  roster?: RosterChange;
}

export interface RosterChange {
  nodes: MemberChange[];
  rules: RuleChange[];
  /** Their age recipients. */
  operators: NamesChange;
}

export interface MemberChange {
  name: string;
  kind: 'node' | 'group';
  /** `changed` is its certname, the facts that rules name, or who may be a member of the group. */
  status: 'enrolled' | 'removed' | 'rekeyed' | 'changed';
}

export interface RuleChange {
  name: string;
  /** Null when only its senders or receivers differ. */
  status: Status | null;
  /** A group is `@name`. */
  senders: NamesChange;
  receivers: NamesChange;
}

export interface NamesChange {
  added: string[];
  removed: string[];
}

export interface DataChange {
  /** The nodes and groups whose packages differ. */
  nodes: PackageChange[];
  /** Null, here and in `nodes`, when the control commits cannot be read. */
  files: DataFileChange[] | null;
  /** Absent when none changed. */
  secrets?: SecretChange[];
}

export interface PackageChange {
  name: string;
  kind: 'node' | 'group';
  status: Status;
  files: { path: string; status: Status }[] | null;
}

export interface DataFileChange {
  path: string;
  status: Status;
  /** Only with --show-data. */
  change?: FileChange;
}

/** Where a module came from. The gem's releases record only some of this. */
export interface ModulePin {
  type: string | null;
  source: string | null;
  ref: string | null;
  resolved: string | null;
}

export interface ModuleChange {
  name: string;
  path: string;
  /** `moved` is to another ref, commit or source; `changed` is other files from the same one. */
  status: Status | 'moved';
  from: ModulePin | null;
  to: ModulePin | null;
}

/** The changes to one module, or to the control repo's files, and every environment that has exactly these. */
export interface ChangeSet {
  /** The module's path; null for the control repo. */
  module: string | null;
  environments: string[];
  files: FileChange[];
}

/** As git writes them: a file, an executable file, a symlink. */
export type Mode = '100644' | '100755' | '120000';

export interface FileVersion {
  mode: Mode;
  size: number;
  sha256: string;
}

/** Why the lines of a file are not compared. `data` may be Hiera data that the other release encrypts. */
export type Omission = 'binary' | 'tooLarge' | 'data';

export interface FileChange {
  /** Relative to the environment. */
  path: string;
  status: Status;
  from: FileVersion | null;
  to: FileVersion | null;
  insertions: number;
  deletions: number;
  omitted: Omission | null;
  /** The hunks of a unified diff, from the first `@@`. Absent with --stat. */
  hunks?: string;
}
