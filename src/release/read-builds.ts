// What the parts of releases show of Hiera data, where the control repo's history may not.
import { join } from 'node:path';
import { type Artifact, partFile } from '../artifact/artifact.js';
import { fetchParts } from '../artifact/fetch-parts.js';
import { inflateFile } from '../artifact/inflate.js';
import { readTar } from '../artifact/tar-reader.js';
import { discard } from '../artifact/tree-entry.js';
import { writeFileAtomic } from '../basics/files.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { parsePackagePath } from '../format/data-package.js';
import { enrolledFolders } from '../format/enrolment.js';
import { type EnvironmentLayout, environmentLayouts } from '../format/environment-layout.js';
import { LIMITS } from '../format/limits.js';
import { shortId } from '../format/names.js';
import { type ClearFile, findExposure } from '../hieracrypt/exposure.js';
import { NOTHING_KNOWN, findClearData, rulesOfPart } from '../hieracrypt/find-data.js';
import { type ListPart, partLister } from '../hieracrypt/part-listing.js';
import { RecordCache } from '../sources/record-cache.js';
import { type DataSurvey, type LocalBuild, damagedBuild } from '../workstation/last-build.js';
import type { Workstation } from '../workstation/workstation.js';
import type { LiveEnvironment } from './clear-data.js';
import { isDamage, unlessDamaged } from './integrity.js';

/** For a build whose release of Pupistry made no survey. */
export function surveyOldBuild(workstation: Workstation, build: LocalBuild): Promise<DataSurvey> {
  return workstation.withScratch(async (scratch) => {
    const list = listerOf(workstation, () => build, scratch);
    const survey: DataSurvey = { enrolled: [], everyBranch: false, unread: null, clear: [] };
    for (const layout of environmentLayouts(build.index)) {
      if (layout.packages !== undefined) {
        const files = await findClearData(layout, list, NOTHING_KNOWN).catch(blameBuild);
        survey.clear.push({ environment: layout.name, files });
        continue;
      }
      // The upload finds a damaged build.
      const { files = [] } = (await unlessDamaged(list(layout.control))) ?? {};
      if (enrolledFolders(files.map(([path]) => path)).length > 0)
        survey.enrolled.push(`branch ${layout.branch}`);
    }
    return survey;
  });
}

/**
 * The files that the live release's own hiera.yaml would withhold, and this build does not. That needs no commit, so it holds
 * after history is rewritten. A new environment is compared with all that are live, since it began as one of them.
 */
export function findWithheld(
  workstation: Workstation,
  build: LocalBuild,
  live: readonly LiveEnvironment[],
): Promise<DataSurvey['clear']> {
  return workstation.withScratch(async (scratch) => {
    const listOwn = listerOf(workstation, () => build, scratch);
    const found: DataSurvey['clear'] = [];
    for (const { name, control, packages } of environmentLayouts(build.index)) {
      const namesakes = live.filter((other) => other.name === name);
      const earlier = namesakes.length > 0 ? namesakes : live;
      if (packages === undefined || earlier.some((other) => other.control.digest === control.digest))
        continue;
      const own = await listOwn(control).catch(blameBuild);
      const hierarchies = new Set([own.hierarchy?.content]);
      const files = new Map<string, ClearFile>();
      for (const other of earlier) {
        const listLive = listerOf(
          workstation,
          () => openStoredArtifact(workstation.store, other.release),
          scratch,
        );
        const old = await unlessDamaged(listLive(other.control));
        if (old === undefined || hierarchies.has(old.hierarchy?.content)) continue;
        hierarchies.add(old.hierarchy?.content);
        const rules = rulesOfPart(old);
        const published = new Set(old.files.map(([path]) => path));
        const why = `is data in release ${shortId(other.release.version)}, and hiera.yaml no longer covers it`;
        for (const [path] of own.files)
          if (!published.has(path) && rules?.couldRead(path) === true) files.set(path, { path, why });
      }
      found.push({ environment: name, files: [...files.values()] });
    }
    return found;
  });
}

/** An earlier state of an environment may hold in clear what was public only then. It is in the store already, so it is not refused. */
export async function warnOfExposure(
  workstation: Workstation,
  artifact: Artifact,
  layout: EnvironmentLayout,
): Promise<void> {
  if (layout.packages === undefined) return;
  const { settings, log } = workstation.context;
  const files = await workstation.withScratch((scratch) =>
    findClearData(
      layout,
      listerOf(workstation, () => artifact, scratch),
      NOTHING_KNOWN,
    ),
  );
  const exposure = await findExposure(settings, layout.name, files);
  if (exposure !== undefined)
    log.warn(
      `${exposure.message}\nbuild.hieracrypt_public does not allow that today. Build and push to withhold it again.`,
    );
}

/** For a tarball without an index. Undefined when it is damaged or gone. */
export function holdsPackages(
  workstation: Workstation,
  name: string,
  tarball: AsyncIterable<Buffer>,
): Promise<boolean | undefined> {
  async function search(file: string): Promise<boolean> {
    await writeFileAtomic(file, tarball, { mode: 0o600, durable: false });
    for await (const entry of readTar(inflateFile(file, name, LIMITS.inflatedBytes), { endMarker: true })) {
      if (entry.type !== 'file') continue;
      // Below the top folder and the environment's.
      if (parsePackagePath(entry.path.split('/').slice(2).join('/')) !== undefined) return true;
      await discard(entry);
    }
    return false;
  }
  return workstation.withScratch((scratch) => unlessDamaged(search(join(scratch, 'live.tar.gz'))));
}

function blameBuild(error: unknown): never {
  throw isDamage(error) ? damagedBuild(error) : error;
}

function listerOf(
  { context }: Workstation,
  open: () => Artifact | Promise<Artifact>,
  scratch: string,
): ListPart {
  return partLister(new RecordCache(context.settings), async (part) => {
    await fetchParts(await open(), [part], scratch, context.log);
    return partFile(scratch, part);
  });
}
