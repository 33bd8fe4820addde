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
  version: string | { latest: true } | null;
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

/** For messages, such as `Puppetfile:12`. */
export function declaredAt({ file = 'Puppetfile', line }: Pick<Declared, 'file' | 'line'>): string {
  return `${file}:${line}`;
}
