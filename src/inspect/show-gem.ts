import { join } from 'node:path';
import { readGemTarball } from '../artifact/gem-tarball.js';
import { smallContent } from '../artifact/tree-entry.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { compareBytes } from '../basics/text.js';
import type { GemRelease } from '../channel/gem-release.js';
import { type DeployRecord, parseDeployRecord } from '../format/deploy-record.js';
import { DEPLOY_RECORD } from '../format/environment-layout.js';
import { parseMetadata } from '../puppet/metadata/metadata.js';
import type { ShownEnvironment } from './show.js';

interface Found {
  record?: DeployRecord;
  /** The directories in modules/, each with the version in its metadata.json. */
  versions: Map<string, string | null>;
}

/** The gem's releases have no index. This is what r10k's record and the modules themselves say. */
export function gemEnvironments(release: GemRelease): Promise<ShownEnvironment[]> {
  return withTemporaryDirectory(async (directory) => {
    const file = join(directory, 'release.tar.gz');
    await release.download(file);
    const environments = [...(await scan(file))].map(([name, found]) => shownEnvironment(name, found));
    return environments.sort((one, other) => compareBytes(one.name, other.name));
  });
}

async function scan(tarball: string): Promise<Map<string, Found>> {
  const environments = new Map<string, Found>();
  for await (const entry of readGemTarball(tarball)) {
    const [name = '', top, module, inner, deeper] = entry.path.split('/');
    if (top === undefined && entry.type === 'directory') environments.set(name, { versions: new Map() });
    const found = environments.get(name);
    if (found === undefined) continue;
    if (top === DEPLOY_RECORD) found.record = parseDeployRecord(await smallContent(entry));
    if (top !== 'modules' || module === undefined || deeper !== undefined) continue;
    if (inner === undefined && entry.type === 'directory') found.versions.set(module, null);
    if (inner === 'metadata.json') {
      found.versions.set(module, parseMetadata(await smallContent(entry))?.version ?? null);
    }
  }
  return environments;
}

function shownEnvironment(name: string, { record, versions }: Found): ShownEnvironment {
  const deploys = new Map(record?.module_deploys.map((deploy) => [deploy.name, deploy]));
  const modules = [...new Set([...versions.keys(), ...deploys.keys()])].sort(compareBytes).map((module) => ({
    name: module,
    type: null,
    path: versions.has(module) ? `modules/${module}` : null,
    source: null,
    ref: deploys.get(module)?.version ?? versions.get(module) ?? null,
    resolved: deploys.get(module)?.sha ?? null,
  }));
  return { name, branch: record?.name ?? null, source: null, commit: record?.signature ?? null, modules };
}
