/** What pupistry.lock holds a module to. */
export interface Pin {
  /** The Forge's version, svn's revision, or the git ref if it is not the one that was asked for. */
  ref: string | null;
  /** The commit, or the archive's SHA-256. */
  resolved: string;
}

interface Declared {
  /** The last part of the title, which names the directory. */
  name: string;
  /** The first argument of `mod`, as written. */
  title: string;
  /** The module's own directory, relative to the environment and inside it. */
  path: string;
  /** True when `:install_path` chose the path. r10k never strips `spec/` from such a module. */
  hasInstallPath: boolean;
  /** The module's own `:exclude_spec`; null leaves it to the setting. */
  excludeSpec: boolean | null;
  /** Line of the `mod` call. */
  line: number;
  /** The file that has the call, if it is not the Puppetfile itself. */
  file?: string;
  pin?: Pin | undefined;
  /** For a source that has a variable which may be a token: with `$NAME` in its place, and no credentials. A lock and the index record this one. */
  maskedSource?: string;
}

export interface GitDeclaration extends Declared {
  type: 'git';
  source: string;
  /** Null when the Puppetfile names none. */
  ref: string | { controlBranch: true } | null;
  defaultBranch: string | null;
}

export interface ForgeDeclaration extends Declared {
  type: 'forge';
  /** `owner-name` */
  source: string;
  version: string | { latest: true } | { range: string } | null;
}

export interface TarballDeclaration extends Declared {
  type: 'tarball';
  source: string;
  /** SHA-256 of the archive. */
  checksum: string | null;
}

export interface SvnDeclaration extends Declared {
  type: 'svn';
  source: string;
  revision: string | null;
  username: string | null;
  password: string | null;
}

export interface LocalDeclaration extends Declared {
  type: 'local';
}

export type ModuleDeclaration =
  GitDeclaration | ForgeDeclaration | TarballDeclaration | SvnDeclaration | LocalDeclaration;

export type InstalledDeclaration = Exclude<ModuleDeclaration, LocalDeclaration>;

/** What it asks for, as the Puppetfile would spell it. */
export function versionOf(module: ModuleDeclaration): string | null {
  switch (module.type) {
    case 'git':
      return module.ref === null || typeof module.ref === 'string' ? module.ref : ':control_branch';
    case 'forge':
      if (module.version === null || typeof module.version === 'string') return module.version;
      return 'range' in module.version ? module.version.range : ':latest';
    case 'svn':
      return module.revision;
    case 'tarball':
      return module.checksum;
    case 'local':
      return null;
  }
}

/** For messages, such as `Puppetfile:12`. */
export function declaredAt({ file = 'Puppetfile', line }: Pick<Declared, 'file' | 'line'>): string {
  return `${file}:${line}`;
}
