import { PupistryError } from '../../basics/errors.js';
import type { GitRunner } from './run-git.js';

const FALSE = /^(false|no|off|0|)$/i;

/** Git's settings. In a name, the section and the key are in lower case. */
export class GitConfiguration {
  private readonly entries: [name: string, value: string][];

  /** `listing` is the output of `git config --list -z`. */
  constructor(readonly listing: string) {
    this.entries = [...listing.matchAll(/([^\n\0]+)(?:\n([^\0]*))?\0/g)].map(
      ([, name = '', value = 'true']) => [name, value],
    );
  }

  /** What applies outside any repository. */
  static async ofUser(git: GitRunner): Promise<GitConfiguration> {
    const { ok, stdout, complaint } = await git.run({ args: ['config', '--list', '-z'], configured: true });
    if (!ok) throw new PupistryError(`Cannot read git's configuration: ${complaint}.`);
    return new GitConfiguration(stdout.toString());
  }

  /** Such as `submodule.NAME`, for each NAME. */
  subsections(section: string): string[] {
    const names = this.entries.map(([name]) => name.slice(0, name.lastIndexOf('.')));
    return [...new Set(names)].filter((name) => name.startsWith(`${section}.`));
  }

  get(name: string): string | undefined {
    return this.entries.findLast(([own]) => own === name)?.[1];
  }

  isOn(name: string, byDefault = false): boolean {
    const value = this.get(name);
    return value === undefined ? byDefault : !FALSE.test(value);
  }

  valuesOf(names: RegExp): string[] {
    return this.entries.filter(([name]) => names.test(name)).map(([, value]) => value);
  }

  /** The URL that git will use. Of the rules that match, the longest counts. */
  rewritten(url: string, forPush = false): string {
    for (const rule of forPush ? ['.pushinsteadof', '.insteadof'] : ['.insteadof']) {
      const [longest] = this.entries
        .filter(([name, prefix]) => name.startsWith('url.') && name.endsWith(rule) && url.startsWith(prefix))
        .sort(([, one], [, other]) => other.length - one.length);
      if (longest !== undefined)
        return longest[0].slice('url.'.length, -rule.length) + url.slice(longest[1].length);
    }
    return url;
  }

  rewrites(url: string): boolean {
    return this.valuesOf(/^url\..*\.insteadof$/).some((prefix) => url.startsWith(prefix));
  }
}
