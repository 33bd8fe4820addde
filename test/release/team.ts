import { readIndex } from '../../src/channel/stored-artifact.js';
import { findEnvironment } from '../../src/format/environment-layout.js';
import { releaseFor } from '../../src/format/rollout.js';
import type { Statement } from '../../src/format/statement.js';
import { type PushOptions, push } from '../../src/release/push.js';
import { saveLastBuild } from '../../src/workstation/last-build.js';
import { withWorkstation } from '../../src/workstation/workstation.js';
import { makeArtifact } from '../support/artifact-fixture.js';
import { type Site, environmentsSaying } from '../support/site.js';

export const NAMES = Array.from({ length: 16 }, (_, n) => `node${n}`);

/** Each environment's commit spells its text, so that the index tells what a node would get. */
export function buildTexts(workstation: Site['main'], texts: Record<string, string>, named: string[] = []) {
  const environments = environmentsSaying(texts);
  for (const [name, text] of Object.entries(texts)) environments[name].commit = text;
  return saveLastBuild(workstation.settings, { ...makeArtifact(environments), basedOn: null, named });
}

export async function pushTexts(
  workstation: Site['main'],
  texts: Record<string, string>,
  options: Partial<PushOptions> & { named?: string[] } = {},
) {
  await buildTexts(workstation, texts, options.named);
  return push(workstation, { channel: 'latest', ...options });
}

/** What each of NAMES gets in an environment: as today's nodes read the statement, and as those of a8ac3b8 do. */
export function watch(site: Site) {
  const observer = { ...site.node(), store: site.store };
  const indexes = new Map<string, Awaited<ReturnType<typeof readIndex>>>();
  return () =>
    withWorkstation(observer, async (workstation) => {
      const { statement } = (await workstation.read('latest'))!;
      for (const release of [
        statement.stable,
        ...(statement.rollouts ?? []).map((rollout) => rollout.release),
      ])
        indexes.set(release.version, await readIndex(site.store, release));
      const textIn = (version: string, environment: string) =>
        findEnvironment(indexes.get(version)!, environment)?.commit;
      const by = (read: Statement) => (environment: string) =>
        NAMES.map((name) => textIn(releaseFor(read, environment, { name, facts: {} }).version, environment));
      return {
        statement,
        stable: (environment: string) => textIn(statement.stable.version, environment),
        gets: by(statement),
        olderGets: by({ ...statement, rollouts: undefined }),
      };
    });
}
