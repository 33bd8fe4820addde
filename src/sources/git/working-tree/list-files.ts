import { isUtf8 } from 'node:buffer';
import { type Stats, lstatSync, readFileSync, readdirSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Ignore } from 'ignore';
import { PupistryError } from '../../../basics/errors.js';
import type { Logger } from '../../../basics/log.js';
import { childPath, parentsOf } from '../../../basics/parents-of.js';
import { LIMITS } from '../../../format/limits.js';
import { type TreeItem, kindOfMode } from '../tree-object.js';
import type { Clone } from './clone.js';

export interface WorkingFile {
  /** From the top of the work tree. */
  path: string;
  kind: Exclude<TreeItem['kind'], 'directory'>;
  size: number;
  /** What the index has at this path; undefined for an untracked file. */
  stagedId?: string | undefined;
  /** Where `core.symlinks` is off, a plain file holds a symlink's target. */
  isPlainLink?: boolean;
}

/** What to leave out although nothing ignores it, by real path. */
export type Unwanted = (file: string) => boolean;

interface IgnoreFile {
  directory: string;
  rules: Ignore;
}

/** Finds what `git add --all` would commit. It follows no symlink. */
export class FileLister {
  private readonly directories = new Map<string, boolean>([['.', true]]);
  private count = 0;

  constructor(
    private readonly root: string,
    private readonly isUnwanted: Unwanted,
    private readonly log: Logger,
  ) {}

  /** Tracked and untracked files below `folder`, which is empty for the top. */
  async inClone(clone: Clone, folder: string): Promise<WorkingFile[]> {
    const args = ['ls-files', '-z', '-t', '--stage', '--others', '--exclude-standard', '--', folder || '.'];
    const files = new Map<string, WorkingFile>();
    for (const line of splitAtNul(await clone.output(args))) {
      const [, tag = '', mode = '', id, path = ''] =
        /^(?:\? |(.) (\d+) (\w+) \d\t)(.*)$/s.exec(this.decode(line)) ?? [];
      const found =
        id === undefined ? await this.untracked(path) : this.tracked(clone, path, { tag, mode, id });
      for (const file of found) files.set(file.path, file);
    }
    return [...files.values()];
  }

  /** Without a repository: everything below `folder` that no .gitignore from the top down leaves out. */
  async withoutClone(folder: string): Promise<WorkingFile[]> {
    const steps = folder === '' ? [] : [...parentsOf(folder), folder];
    let outer: IgnoreFile[] = [];
    for (const [depth, step] of steps.entries())
      outer = await entering(step, [...(await this.ignoreFileIn(steps[depth - 1] ?? '')), ...outer]);
    return this.inFolder(folder, outer);
  }

  /** Everything below `directory` that no .gitignore there or deeper leaves out. */
  private async inFolder(directory: string, outer: readonly IgnoreFile[] = []): Promise<WorkingFile[]> {
    const ignoreFiles = [...(await this.ignoreFileIn(directory)), ...outer];
    const found: WorkingFile[][] = [];
    for (const bytes of readdirSync(join(this.root, directory), 'buffer')) {
      const name = bytes.toString();
      const path = childPath(directory, name);
      const isDirectory = this.status(path)?.isDirectory() === true;
      if (/^\.git$/i.test(name) || isIgnored(isDirectory ? `${path}/` : path, ignoreFiles)) continue;
      this.decode(bytes, path);
      if (this.isUnwanted(join(this.root, path))) continue;
      found.push(
        isDirectory ? await this.inFolder(path, await entering(path, ignoreFiles)) : this.file(path),
      );
    }
    return found.flat();
  }

  /** The file or symlink at a path, as a list of one or none. */
  file(path: string): WorkingFile[] {
    const status = this.status(path);
    if (status === undefined || status.isDirectory()) return [];
    if (!status.isFile() && !status.isSymbolicLink()) {
      this.log.warn(`${join(this.root, path)} is a pipe, socket or device, so it is left out.`);
      return [];
    }
    if ((this.count += 1) > LIMITS.entriesPerPart)
      throw new PupistryError(`${this.root} holds more than ${LIMITS.entriesPerPart} files.`);
    const kind = status.isSymbolicLink() ? 'symlink' : status.mode & 0o100 ? 'executable' : 'file';
    return [{ path, kind, size: status.size }];
  }

  /** Git names another repository with a closing slash, and does not look inside. */
  private async untracked(path: string): Promise<WorkingFile[]> {
    const isRepository = path.endsWith('/');
    const own = isRepository ? path.slice(0, -1) : path;
    if (this.isUnwanted(join(this.root, own))) return [];
    return isRepository ? this.inFolder(own) : this.file(own);
  }

  private tracked(
    clone: Clone,
    path: string,
    { tag, mode, id }: Record<'tag' | 'mode' | 'id', string>,
  ): WorkingFile[] {
    const status = this.status(path);
    if (status === undefined && tag === 'S') {
      throw new PupistryError(`${join(this.root, path)} is left out by a sparse checkout.`, {
        advice: 'Add it with "git sparse-checkout add", or run "git sparse-checkout disable".',
      });
    }
    const staged = kindOfMode(parseInt(mode, 8));
    if (staged === 'submodule' && status?.isDirectory())
      return [{ path, kind: staged, size: 0, stagedId: id }];
    return this.file(path).map((file) => {
      const own = { ...file, stagedId: id };
      if (file.kind === 'symlink') return own;
      if (staged === 'symlink')
        return clone.configuration.isOn('core.symlinks', true)
          ? own
          : { ...own, kind: staged, isPlainLink: true };
      if (clone.configuration.isOn('core.filemode', true)) return own;
      return { ...own, kind: staged === 'executable' ? staged : 'file' };
    });
  }

  /** Undefined for a path that is gone, or that a symlink now stands in front of. */
  private status(path: string): Stats | undefined {
    const parent = posix.dirname(path);
    const isReached = this.directories.get(parent) ?? this.status(parent)?.isDirectory() === true;
    this.directories.set(parent, isReached);
    return isReached ? lstatSync(join(this.root, path), { throwIfNoEntry: false }) : undefined;
  }

  private async ignoreFileIn(directory: string): Promise<IgnoreFile[]> {
    const path = childPath(directory, '.gitignore');
    if (this.status(path)?.isFile() !== true) return [];
    return [{ directory, rules: (await noRules()).add(readFileSync(join(this.root, path), 'utf8')) }];
  }

  private decode(bytes: Buffer, shown?: string): string {
    const text = bytes.toString();
    if (isUtf8(bytes)) return text;
    const path = shown ?? text.replace(/^\? |^[^\t]*\t/, '');
    throw new PupistryError(`"${path.slice(0, 300)}" has a name that is not UTF-8.`, {
      advice: 'Rename, remove or ignore it.',
    });
  }
}

async function noRules(): Promise<Ignore> {
  return (await import('ignore')).default({ ignorecase: false, allowRelativePaths: true });
}

function below(directory: string, path: string): string {
  return directory === '' ? path : path.slice(directory.length + 1);
}

/** Once a deeper .gitignore has taken a directory back, those above it judge its files one by one. */
async function entering(path: string, ignoreFiles: readonly IgnoreFile[]): Promise<IgnoreFile[]> {
  const result: IgnoreFile[] = [];
  for (const { directory, rules } of ignoreFiles) {
    const inner = below(directory, path);
    const exception = `!/${inner.replace(/[\\*?[]/g, '\\$&')}/`;
    result.push({
      directory,
      rules: rules.ignores(`${inner}/`) ? (await noRules()).add(rules).add(exception) : rules,
    });
  }
  return result;
}

/** The nearest .gitignore with a rule for the path decides. */
function isIgnored(path: string, ignoreFiles: readonly IgnoreFile[]): boolean {
  for (const { directory, rules } of ignoreFiles) {
    const { ignored, unignored } = rules.test(below(directory, path));
    if (ignored || unignored) return ignored;
  }
  return false;
}

function* splitAtNul(output: Buffer): Generator<Buffer> {
  for (let start = 0, end; (end = output.indexOf(0, start)) !== -1; start = end + 1)
    yield output.subarray(start, end);
}
