import { copyFile } from 'node:fs/promises';
import type { CompareOptions } from '../../../src/inspect/diff/compare.js';
import { compareReleases } from '../../../src/inspect/diff/diff-releases.js';
import { diffReport } from '../../../src/inspect/diff/format-diff.js';
import { textPieces } from '../../../src/inspect/diff/report.js';
import { styleFor } from '../../../src/inspect/diff/style.js';
import type { FoundRelease } from '../../../src/workstation/find-release.js';
import { artifactOnDisk } from '../../../src/workstation/last-build.js';
import {
  type FixtureEnvironment,
  type FixtureFiles,
  makeArtifact,
  makeGemTarball,
} from '../../support/artifact-fixture.js';
import { testContext } from '../../support/context.js';

export function parted(environments: Record<string, FixtureEnvironment>, options?: { gzipLevel: number }) {
  const { tarballFile, index } = makeArtifact(environments, options);
  const onDisk = artifactOnDisk(tarballFile, index);
  const rootsRead: string[] = [];
  const readRange: typeof onDisk.readRange = (range) => {
    const inRange = index.parts.filter(
      ({ offset }) => offset >= range.offset && offset < range.offset + range.length,
    );
    rootsRead.push(...inRange.map(({ root }) => root.replace(/^.*\/|-[0-9a-f]+$/g, '')));
    return onDisk.readRange(range);
  };
  return { kind: 'indexed' as const, version: index.version, artifact: { index, readRange }, rootsRead };
}

export function fromGem(environments: Record<string, FixtureFiles>): FoundRelease {
  const tarball = makeGemTarball(environments);
  return { kind: 'gem', version: '0123456789abcdef'.repeat(2), download: (file) => copyFile(tarball, file) };
}

export async function compared(
  from: FoundRelease | undefined,
  to: FoundRelease,
  options: CompareOptions = {},
) {
  const diff = await compareReleases(from, to, options, testContext());
  const show = (stream = {}, env = {}) => {
    const style = styleFor(stream, env);
    return formatText(diffReport(diff, { stat: options.stat ?? false, style }), style);
  };
  const outline = diff.changes.map(({ module, environments, files }) => [
    module,
    environments.join(),
    files.map(({ status, path }) => `${status} ${path}`),
  ]);
  return { diff, show, outline, text: show() };
}

export function comparedFiles(before: FixtureFiles, after: FixtureFiles, options?: CompareOptions) {
  return compared(
    parted({ production: { files: before } }),
    parted({ production: { files: after } }),
    options,
  );
}

export const formatText = (...args: Parameters<typeof textPieces>) => [...textPieces(...args)].join('');
