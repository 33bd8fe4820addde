import { writeFileSync } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { type Digested, Digester, expecting, sha256 } from '../basics/digest.js';
import { PupistryError } from '../basics/errors.js';
import { fileChunks } from '../basics/file-chunks.js';
import { compareBytes } from '../basics/text.js';
import { MiB, formatBytes } from '../basics/units.js';
import {
  ARCHIVE_ROOT,
  type ArtifactIndex,
  INDEX_FORMAT,
  type IndexedModule,
  type Part,
  SHARED_MODULES,
  tarballLength,
  versionOf,
} from '../format/artifact-index.js';
import type { EnvironmentLayout, PlacedModule } from '../format/environment-layout.js';
import { LIMITS } from '../format/limits.js';
import { encodeHeader, endMarker } from './tar-writer.js';

/**
 * Joins compressed parts, from any builds, into a tarball and its index. `fileOf` is given the parts of
 * `layouts` and says where their bytes are. After a failure there is no `outputFile`.
 */
export async function assembleArtifact(
  layouts: EnvironmentLayout[],
  fileOf: (part: Part) => string,
  outputFile: string,
): Promise<{ index: ArtifactIndex; tarball: Digested }> {
  const sorted = layouts.toSorted((one, other) => compareBytes(one.name, other.name));
  const directories = [ARCHIVE_ROOT, SHARED_MODULES].map((path) => encodeHeader({ type: 'directory', path }));
  const opening = frame(Buffer.concat(directories));
  const closing = frame(endMarker());
  const content = [
    ...distinctModuleParts(sorted),
    ...sorted.flatMap(({ control, links }) => (links === null ? [control] : [control, links])),
    ...sorted.flatMap(({ roster }) => roster ?? []),
    // Last, so that no range which joins a node's other parts can take in a package.
    ...sorted.flatMap(({ packages = [] }) => packages),
  ];
  const index = indexOf(sorted, [opening.part, ...content, closing.part]);
  checkLimits(index);

  const buffer = Buffer.allocUnsafe(MiB);
  async function* chunks(): AsyncIterable<Buffer> {
    yield opening.bytes;
    for (const part of content) yield* verifiedChunks(part, fileOf(part), buffer);
    yield closing.bytes;
  }
  return { index, tarball: await writeChunks(outputFile, chunks()) };
}

function frame(entries: Buffer): { part: Part; bytes: Buffer } {
  const bytes = gzipSync(entries);
  const stored = { offset: 0, length: bytes.length, sha256: sha256(bytes) };
  return {
    bytes,
    part: { kind: 'frame', root: ARCHIVE_ROOT, ...stored, size: entries.length, digest: sha256(entries) },
  };
}

/** Copies of a module that different zlibs compressed are the same part. */
function distinctModuleParts(layouts: readonly EnvironmentLayout[]): Part[] {
  const byRoot = new Map<string, Part>();
  for (const { part } of layouts.flatMap((layout) => layout.modules)) {
    if (part === null) continue;
    const known = byRoot.get(part.root);
    if (known === undefined) byRoot.set(part.root, part);
    else if (known.digest !== part.digest) {
      throw new PupistryError(`Two different modules would both be stored as ${part.root}.`, {
        advice: 'Build every environment together, with no --environment.',
      });
    }
  }
  return [...byRoot.values()].sort((one, other) => compareBytes(one.root, other.root));
}

function indexOf(layouts: readonly EnvironmentLayout[], ordered: readonly Part[]): ArtifactIndex {
  let end = 0;
  const parts = ordered.map((part) => ({ ...part, offset: (end += part.length) - part.length }));
  const partPositions = new Map(parts.map(({ kind, root }, position) => [`${kind} ${root}`, position]));
  const positionOf = ({ kind, root }: Part): number => partPositions.get(`${kind} ${root}`) ?? -1;

  const modules: IndexedModule[] = [];
  const modulePositions = new Map<string, number>();
  function listModule({ name, path, part, type, source, ref, resolved }: PlacedModule): number {
    const module = { name, path, part: part && positionOf(part), type, source, ref, resolved };
    const key = JSON.stringify(module);
    const position = modulePositions.get(key) ?? modules.push(module) - 1;
    modulePositions.set(key, position);
    return position;
  }

  const environments = layouts.map(({ control, links, modules, packages, ...described }) => ({
    ...withoutRoster(described),
    control: positionOf(control),
    links: links && positionOf(links),
    modules: modules.map(listModule),
    ...(packages && { packages: packages.map(positionOf) }),
  }));
  return {
    format: INDEX_FORMAT,
    version: versionOf({ parts, modules, environments }),
    parts,
    modules,
    environments,
  };
}

/** A roster is found by its root, since earlier releases could not work out the version with one more key in the index. */
function withoutRoster<T extends { roster?: Part }>(described: T): Omit<T, 'roster'> {
  const rest = { ...described };
  delete rest.roster;
  return rest;
}

function checkLimits(index: ArtifactIndex): void {
  const excess = [
    index.environments.length > LIMITS.environments && `${LIMITS.environments} environments`,
    index.parts.length > LIMITS.parts && `${LIMITS.parts} parts`,
    tarballLength(index) > LIMITS.tarballBytes && formatBytes(LIMITS.tarballBytes),
    JSON.stringify(index).length > LIMITS.inflatedIndexBytes &&
      `${formatBytes(LIMITS.inflatedIndexBytes)} of index`,
  ].find((limit) => limit !== false);
  if (excess === undefined) return;
  throw new PupistryError(`The release would hold more than ${excess}, which nodes refuse.`, {
    advice: 'Leave out branches with build.exclude_branches.',
  });
}

function verifiedChunks(part: Part, file: string, buffer: Buffer): AsyncIterable<Buffer> {
  const fault = `The copy of ${part.root} in ${file} is damaged.`;
  return expecting(
    part,
    fileChunks(file, buffer),
    () => new PupistryError(fault, { advice: 'Run the command again.' }),
  );
}

async function writeChunks(file: string, chunks: AsyncIterable<Buffer>): Promise<Digested> {
  const digester = new Digester();
  const handle = await open(file, 'w', 0o600);
  try {
    for await (const chunk of chunks) writeFileSync(handle.fd, digester.add(chunk));
    await handle.sync();
    return digester.result();
  } catch (error) {
    await rm(file, { force: true });
    throw error;
  } finally {
    await handle.close();
  }
}
