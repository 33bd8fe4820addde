import type { EnvironmentLayout } from '../format/environment-layout.js';
import { CacheDamage } from '../sources/git/cache-damage.js';
import { GitSources } from '../sources/git/git-sources.js';
import { gitCacheDirectory, removeRepository } from '../sources/git/repository.js';
import { type BuildContext, EnvironmentBuilder } from './environments.js';
import { BuildFindings } from './findings.js';
import type { Head, HeadSources } from './heads.js';

export interface Resolved {
  layouts: EnvironmentLayout[];
  findings: BuildFindings;
}

/** Makes parts in the cache of whatever `open` gives, and logs the remarks. The caller holds the cache. */
export async function resolveEnvironments(
  context: BuildContext,
  scratch: string,
  open: (sources: HeadSources) => Promise<Head[]>,
): Promise<Resolved> {
  async function attempt(): Promise<Resolved> {
    const git = new GitSources(context, scratch);
    const findings = new BuildFindings(context.log);
    try {
      const heads = await open({ ...context, git, findings });
      return { layouts: await new EnvironmentBuilder(context, git, findings).build(heads), findings };
    } finally {
      git.close();
    }
  }
  const resolved = await repairingCache(context, attempt);
  resolved.findings.logRemarks();
  return resolved;
}

/** After damage, tries again without the repository concerned, and then without any. */
export async function repairingCache<T>(
  { settings, log, offline }: BuildContext,
  work: () => Promise<T>,
): Promise<T> {
  for (let repairs = 0; ; repairs += 1) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof CacheDamage) || offline || repairs === 2) throw error;
      log.warn(`${error.message} Fetching it again.`);
      removeRepository(repairs === 0 ? error.directory : gitCacheDirectory(settings));
    }
  }
}
