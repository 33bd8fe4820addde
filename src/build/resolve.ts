import type { EnvironmentLayout } from '../format/environment-layout.js';
import { repairingCache } from '../sources/cache-turns.js';
import { GitSources } from '../sources/git/git-sources.js';
import { RecordCache } from '../sources/record-cache.js';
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
    const git = new GitSources(context, scratch, new RecordCache(context.settings, 'ssh connections'));
    const findings = new BuildFindings(context.log);
    try {
      const heads = await open({ ...context, git, findings });
      const layouts = await new EnvironmentBuilder(context, git, findings).build(heads);
      git.connections.noteHabits();
      return { layouts, findings };
    } finally {
      git.close();
    }
  }
  const resolved = await repairingCache(context, attempt);
  resolved.findings.logRemarks();
  return resolved;
}
