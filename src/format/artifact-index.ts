import { constants, gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod';
import { sha256 } from '../basics/digest.js';
import { RefusedError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { parsePackagePath } from './data-package.js';
import { ENVIRONMENT_NAME } from './environment-name.js';
import { LIMITS } from './limits.js';
import { countSchema, isInnerPath, listSchema, sha256Schema, versionSchema } from './names.js';
import { parseVersioned } from './versioned.js';

export const INDEX_FORMAT = 1;
export const ARCHIVE_ROOT = 'puppetcode';
/** No environment can have this name, because of the hyphen. */
export const SHARED_MODULES = `${ARCHIVE_ROOT}/shared-modules`;

const innerPath = z.string().max(LIMITS.pathBytes).refine(isInnerPath, 'must be a plain relative path');
const text = z.string().max(4096);

const partSchema = z.object({
  /** A frame holds the top directories, the end marker or a roster. Nodes fetch module and control parts, and one package. */
  kind: z.enum(['frame', 'module', 'control', 'links', 'package']),
  /** Every entry of the part is this directory or lies below it. A package part holds only this file. */
  root: innerPath,
  offset: countSchema,
  /** Length and SHA-256 of the gzip member. */
  length: countSchema.positive(),
  sha256: sha256Schema,
  /** Length and SHA-256 of the tar entries inside it. */
  size: countSchema.max(LIMITS.inflatedBytes),
  digest: sha256Schema,
});

const moduleSchema = z.object({
  name: text,
  /** Where it goes, relative to the environment. */
  path: innerPath,
  /** Position in `parts`; null for a local module, which the control part holds. */
  part: countSchema.nullable(),
  type: z.enum(['git', 'forge', 'tarball', 'svn', 'local']),
  /** URL without credentials, or `owner-name` on the Forge. */
  source: text.nullable(),
  /** The ref or version that was used. */
  ref: text.nullable(),
  /** The commit, revision or archive checksum that it came to. */
  resolved: text.nullable(),
});

const environmentSchema = z.object({
  name: z.string().regex(ENVIRONMENT_NAME),
  branch: text,
  /** The control repo's URL without credentials. */
  source: text,
  commit: text,
  /** The folder of the commit that is the environment; absent for its root. */
  subdirectory: innerPath.optional(),
  /** Set by `build --from`. It is part of the version, so no marked release can pass for an unmarked one. */
  workingTree: z.literal(true).optional(),
  /** Positions in `parts`. */
  control: countSchema,
  links: countSchema.nullable(),
  /** Positions in `modules`, which environments share. */
  modules: listSchema(countSchema, LIMITS.modulesPerEnvironment),
  /** Positions in `parts`. Present, even if empty, when HieraCrypt has withheld the environment's data. */
  packages: listSchema(countSchema, LIMITS.parts).optional(),
  /** The method and settings that made those from the commit. A builder with the same may take them over. */
  packaging: text.optional(),
  /** The nodes and groups that are enrolled, and get no package since the branch may not be decrypted. */
  denied: listSchema(text, LIMITS.parts).optional(),
  /** Who opens each kind of encrypted file that its nodes read: the `build`, a Hiera `backend`, or `nobody`. */
  decryptedBy: z.object({ eyaml: text.optional(), sops: text.optional() }).optional(),
});

const indexSchema = z.object({
  format: z.literal(INDEX_FORMAT),
  version: versionSchema,
  parts: listSchema(partSchema, LIMITS.parts).refine((parts) => parts.length > 0, 'must not be empty'),
  modules: listSchema(moduleSchema, LIMITS.placedModules),
  environments: listSchema(environmentSchema, LIMITS.environments),
});

export type Part = z.infer<typeof partSchema>;
export type IndexedModule = z.infer<typeof moduleSchema>;
export type IndexedEnvironment = z.infer<typeof environmentSchema>;
export type ArtifactIndex = z.infer<typeof indexSchema>;

/** Earlier releases work the version out from the keys that they know, so every new key belongs here. */
const DESCRIPTIVE_KEYS = ['branch', 'source', 'commit', 'subdirectory', 'packaging', 'denied', 'decryptedBy'];

/**
 * Taken over uncompressed content, so that it is the same under any zlib, and over where each part goes,
 * so that nobody can give a known version another tree. It leaves out what only describes the sources.
 */
export function versionOf({
  parts,
  modules,
  environments,
}: Omit<ArtifactIndex, 'format' | 'version'>): string {
  const content = parts.map(({ kind, root, digest }) => [kind, root, digest]);
  const layout = environments.map((environment) => {
    const placed = environment.modules.map((position) => [modules[position]?.path, modules[position]?.part]);
    return Object.entries<unknown>({ ...environment, modules: placed })
      .filter(([key, value]) => value !== undefined && !DESCRIPTIVE_KEYS.includes(key))
      .sort(([one], [other]) => (one < other ? -1 : 1));
  });
  return sha256(JSON.stringify([content, layout])).slice(0, 32);
}

/** A roster's part is found by this root and the kind `frame`, since earlier releases refuse a kind that they do not know. */
export function rosterPath(environment: string): string {
  return `${ARCHIVE_ROOT}/${environment}/.pupistry-roster.json`;
}

export function tarballLength(index: ArtifactIndex): number {
  return index.parts.reduce((total, part) => total + part.length, 0);
}

/** Refuses an index that readers would refuse. */
export function checkIndex(index: ArtifactIndex): ArtifactIndex {
  return parseIndex(Buffer.from(JSON.stringify(index)));
}

/**
 * One JSON document in two gzip members. The first, the stem, describes the modules: it is most of the index,
 * and stays the same from release to release until a module changes.
 */
export function encodeIndexMembers(index: ArtifactIndex): [stem: Buffer, rest: Buffer] {
  const { format, modules, parts, ...others } = checkIndex(index);
  const moduleParts = parts.slice(0, parts.findLastIndex(({ kind }) => kind === 'module') + 1);
  const stemLength = JSON.stringify({ format, modules, parts: moduleParts }).length - ']}'.length;
  const json = JSON.stringify({ format, modules, parts, ...others });
  // Short matches in hex digits are chance, and cost more than they save.
  const options = { level: 9, strategy: constants.Z_FILTERED };
  return [gzipSync(json.slice(0, stemLength), options), gzipSync(json.slice(stemLength), options)];
}

export function decodeIndex(bytes: Uint8Array): ArtifactIndex {
  let json: Buffer;
  try {
    json = gunzipSync(bytes, { maxOutputLength: LIMITS.inflatedIndexBytes });
  } catch (cause) {
    throw new RefusedError('Cannot read the index: it is damaged, or inflates past the limit.', { cause });
  }
  return parseIndex(json);
}

function parseIndex(json: Buffer): ArtifactIndex {
  // Counted first, since three bytes of JSON can take sixty of memory.
  if (json.length > LIMITS.indexValues && countValues(json) > LIMITS.indexValues)
    throw new RefusedError(`Cannot use the index: it has more than ${LIMITS.indexValues} values.`);
  const index = parseVersioned(json, { name: 'the index', format: INDEX_FORMAT, schema: indexSchema });
  const fault = findFault(index);
  if (fault !== undefined) throw new RefusedError(`Cannot use the index: ${excerpt(fault, 600)}.`);
  return index;
}

/** It errs on the high side, as it also counts signs in text. */
function countValues(json: Buffer): number {
  let count = 0;
  for (const sign of Buffer.from(',[{'))
    for (
      let at = json.indexOf(sign);
      at !== -1 && count <= LIMITS.indexValues;
      at = json.indexOf(sign, at + 1)
    )
      count += 1;
  return count;
}

/** Environments share modules, so a small index can describe a layout of any size. */
function isLayoutTooLarge({ modules, environments }: ArtifactIndex): boolean {
  let [count, bytes] = [0, 0];
  const lengths = modules.map(({ path }) => Buffer.byteLength(JSON.stringify(path)));
  for (const environment of environments) {
    count += environment.modules.length;
    for (const position of environment.modules) bytes += lengths[position] ?? 0;
  }
  return count > LIMITS.placedModules || bytes > LIMITS.placedPathBytes;
}

function findFault(index: ArtifactIndex): string | undefined {
  let offset = 0;
  for (const part of index.parts) {
    if (part.offset !== offset) return 'its parts leave a gap or overlap';
    offset += part.length;
  }
  if (offset > LIMITS.tarballBytes) return 'the tarball is larger than the limit';
  if (isLayoutTooLarge(index)) return 'its environments together have more modules than the limit';
  if (versionOf(index) !== index.version) return 'its version is not that of its parts';
  const lost = index.modules.find(({ part }) => part !== null && index.parts[part]?.kind !== 'module');
  if (lost !== undefined) return `module ${lost.name} names no module part`;
  const names = new Set<string>();
  for (const environment of index.environments) {
    const fault = names.has(environment.name) ? 'is listed twice' : findEnvironmentFault(index, environment);
    if (fault !== undefined) return `environment ${environment.name} ${fault}`;
    names.add(environment.name);
  }
  return undefined;
}

function findEnvironmentFault(index: ArtifactIndex, environment: IndexedEnvironment): string | undefined {
  const owns = (position: number, kind: Part['kind']): boolean =>
    index.parts[position]?.kind === kind &&
    index.parts[position].root === `${ARCHIVE_ROOT}/${environment.name}`;
  if (!owns(environment.control, 'control')) return 'names no control part of its own';
  if (environment.links !== null && !owns(environment.links, 'links')) return 'names no link part of its own';
  const prefix = `${ARCHIVE_ROOT}/${environment.name}/`;
  const isOwnPackage = (part: Part | undefined): boolean =>
    part?.kind === 'package' &&
    part.root.startsWith(prefix) &&
    parsePackagePath(part.root.slice(prefix.length)) !== undefined;
  const { packages = [] } = environment;
  if (new Set(packages).size < packages.length) return 'names a package twice';
  if (packages.some((position) => !isOwnPackage(index.parts[position])))
    return 'names a package that is not its own';
  const paths: string[] = [];
  for (const position of environment.modules) {
    const module = index.modules[position];
    if (module === undefined) return 'names a module that is not listed';
    if (module.part !== null) paths.push(`${module.path}/`);
  }
  // Sorted with a closing slash, a directory comes right before whatever is inside it.
  const nested = paths.sort().find((path, n) => n > 0 && path.startsWith(paths[n - 1] ?? ''));
  return nested && `has one module inside another, at ${nested}`;
}
