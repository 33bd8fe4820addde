import { lstatSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { PupistryError } from '../../../basics/errors.js';
import type { Logger } from '../../../basics/log.js';
import { findPathFaults } from '../../../basics/paths/control.js';
import { findProgram } from '../../../basics/program.js';
import { GitConfiguration } from '../configuration.js';
import type { GitResult, GitRunner } from '../run-git.js';

/** Reading the index would run a file system monitor. Git before 2.36 takes any other value for a program. */
const INERT_OPTIONS = ['-c', 'core.fsmonitor=', '-c', 'core.hooksPath=/dev/null', '--literal-pathspecs'];
/** A partial clone fetches what it lacks, through whatever command it is configured with. */
const INERT_VARIABLES = { GIT_OPTIONAL_LOCKS: '0', GIT_ALLOW_PROTOCOL: 'none', GIT_NO_LAZY_FETCH: '1' };

/**
 * Somebody's own repository. It is asked only what reads no file's content, so no filter runs, and nothing is
 * written. That is also why it is safe to read whoever owns it, as under sudo.
 */
export class Clone {
  private constructor(
    /** The top of the work tree. */
    readonly root: string,
    readonly idLength: number,
    readonly configuration: GitConfiguration,
    private readonly git: GitRunner,
  ) {}

  /** The repository that a real path is in. One that git cannot open counts as none, with a warning. */
  static async around(directory: string, git: GitRunner, log: Logger): Promise<Clone | undefined> {
    const root = findRoot(directory);
    if (root === undefined) return undefined;
    const opened = findProgram('git') && (await run(git, root, ['rev-parse', '--show-object-format']));
    if (!opened || !opened.ok) {
      const reason = opened ? opened.complaint : 'git is not installed';
      log.warn(
        `Cannot read ${join(root, '.git')} (${reason}), so .gitignore alone decides what is left out.`,
      );
      return undefined;
    }
    const idLength = opened.stdout.toString().startsWith('sha256') ? 64 : 40;
    const { stdout } = await run(git, root, ['config', '--list', '-z']);
    return new Clone(root, idLength, new GitConfiguration(stdout.toString()), git);
  }

  async output(args: readonly string[]): Promise<Buffer> {
    const { ok, stdout, complaint } = await run(this.git, this.root, args);
    if (ok) return stdout;
    throw new PupistryError(`Cannot read the repository in ${this.root}: ${complaint}.`, {
      advice: 'Check it with "git status".',
    });
  }

  /** One line, or undefined when there is none, as before the first commit. */
  async answer(args: readonly string[]): Promise<string | undefined> {
    const { ok, stdout } = await run(this.git, this.root, args);
    return (ok && stdout.toString().trim()) || undefined;
  }

  /** Undefined on a detached HEAD. */
  async branch(): Promise<string | undefined> {
    return /^refs\/heads\/(.+)/.exec((await this.answer(['symbolic-ref', '-q', 'HEAD'])) ?? '')?.[1];
  }
}

function run(git: GitRunner, root: string, args: readonly string[]): Promise<GitResult> {
  return git.run({
    directory: join(root, '.git'),
    args: [`--work-tree=${root}`, ...INERT_OPTIONS, ...args],
    cwd: root,
    // The user's own ignore rules count, as they do for "git status".
    configured: true,
    variables: INERT_VARIABLES,
  });
}

/** A stranger's repository further up, as in /tmp, has no say. */
export function findRoot(start: string): string | undefined {
  for (let directory = start; ; directory = dirname(directory)) {
    const found = lstatSync(join(directory, '.git'), { throwIfNoEntry: false });
    if (found !== undefined)
      return directory === start || !isStrangers(directory, start) ? directory : undefined;
    if (directory === dirname(directory)) return undefined;
  }
}

/** Only the owner counts: a team's repository is writable by its group, and its ignore rules must still hold. */
function isStrangers(directory: string, start: string): boolean {
  const faults = findPathFaults(join(directory, '.git'), [statSync(start).uid]);
  return faults.some(({ kind, isEnd }) => kind === 'owner' && isEnd);
}
