import { writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import type { EntryTypeName } from 'tar/types';
import { digestBytes, sha256 } from '../../src/basics/digest.js';
import {
  type ArtifactIndex,
  type IndexedModule,
  type Part,
  rosterPath,
  versionOf,
} from '../../src/format/artifact-index.js';
import { type Roster } from '../../src/format/roster.js';
import { scratch } from './scratch.js';

export type FixtureFile = string | Buffer | { executable: string | Buffer } | { symlink: string };
export type FixtureFiles = Record<string, FixtureFile>;

/** A tar entry written exactly as given. `path` is the whole name, such as `puppetcode/production/../x`. */
export interface RawEntry {
  path: string;
  type?: EntryTypeName;
  linkpath?: string;
  content?: string | Buffer;
  mode?: number;
}

export interface FixtureEnvironment {
  files: FixtureFiles;
  /** By path in the environment, such as `modules/stdlib`. Equal modules share a part. */
  modules?: Record<string, FixtureFiles>;
  /** What the index says of a module, by the same path. */
  moduleDetails?: Record<string, Partial<Omit<IndexedModule, 'part' | 'path'>>>;
  commit?: string;
  roster?: Partial<Roster>;
  /** Added to the control part. A Buffer goes in as it is. */
  rawEntries?: (RawEntry | Buffer)[];
  /** Zero-filled content that the control part holds beyond the size that the index declares. */
  undeclaredBytes?: number;
}

export const END_MARKER = Buffer.alloc(1024);

/** Ways to attack a node through environment `name`, each of which aims at the directory `outside`. */
export function hostileEnvironments(name: string, outside: string) {
  const root = `puppetcode/${name}`;
  const files = { 'manifests/site.pp': '' };
  const content = 'planted';
  return {
    'a path with ..': {
      files,
      rawEntries: [{ path: `${root}/${'../'.repeat(20)}${outside.slice(1)}/planted`, content }],
    },
    'an absolute path': { files, rawEntries: [{ path: `${outside}/planted`, content }] },
    'a write through a symlink': {
      files: { ...files, door: { symlink: outside } },
      rawEntries: [{ path: `${root}/door/planted`, content }],
    },
    'a module below a symlink': {
      files: { ...files, modules: { symlink: outside } },
      modules: { 'modules/planted': { file: content } },
    },
    'a hard link to the outside': {
      files,
      rawEntries: [{ path: `${root}/planted`, type: 'Link', linkpath: `${outside}/secret` }],
    },
    'content past the declared size': { files, undeclaredBytes: 4 << 20 },
  } satisfies Record<string, FixtureEnvironment>;
}

export function tarEntry({ path, type = 'File', linkpath, content = '', mode }: RawEntry) {
  const body = Buffer.from(content);
  const fields = { type, size: body.length, mtime: new Date(0), uid: 0, gid: 0 };
  const plain = [path, linkpath ?? ''].every((text) => /^[ -~]{0,99}$/.test(text));
  const header = new Header({
    ...fields,
    ...(plain ? { path, linkpath } : { path: 'long-name' }),
    mode: mode ?? (type === 'Directory' ? 0o755 : 0o644),
  });
  header.encode();
  const pax = plain ? [] : [new Pax({ path, linkpath }).encode()];
  return Buffer.concat([...pax, header.block!, body, Buffer.alloc(-body.length & 511)]);
}

/** The entries of a tree below `root`, directories included, starting with the root's own. */
export function treeEntries(root: string, files: FixtureFiles): RawEntry[] {
  const entries = new Map<string, RawEntry>([['', { path: `${root}/`, type: 'Directory' }]]);
  for (const name of Object.keys(files).sort()) {
    for (const { index } of name.matchAll(/\//g)) {
      entries.set(name.slice(0, index), { path: `${root}/${name.slice(0, index)}/`, type: 'Directory' });
    }
    if (!name.endsWith('/')) entries.set(name, fileEntry(`${root}/${name}`, files[name]));
  }
  return [...entries.values()];
}

function fileEntry(path: string, file: FixtureFile): RawEntry {
  if (typeof file === 'string' || Buffer.isBuffer(file)) return { path, content: file };
  if ('symlink' in file) return { path, type: 'SymbolicLink', linkpath: file.symlink };
  return { path, content: file.executable, mode: 0o755 };
}

function tarOf(entries: (RawEntry | Buffer)[]) {
  return Buffer.concat(entries.map((entry) => (Buffer.isBuffer(entry) ? entry : tarEntry(entry))));
}

/** A parted tarball and its index, as `saveLastBuild` takes them, made without the builder. */
export function makeArtifact(environments: Record<string, FixtureEnvironment>, { gzipLevel = 6 } = {}) {
  const index: ArtifactIndex = { format: 1, version: '', parts: [], modules: [], environments: [] };
  const members: Buffer[] = [];
  let offset = 0;

  function addPart(kind: Part['kind'], root: string, tar: Buffer, undeclared = Buffer.alloc(0)) {
    const member = gzipSync(Buffer.concat([tar, undeclared]), { level: gzipLevel });
    index.parts.push({ kind, root, offset, ...digestBytes(member), size: tar.length, digest: sha256(tar) });
    offset += member.length;
    return members.push(member) - 1;
  }

  function addModule(path: string, files: FixtureFiles, details: Partial<IndexedModule> = {}) {
    const name = basename(path);
    const id = sha256(tarOf(treeEntries(name, files)));
    const root = `puppetcode/shared-modules/${name}-${id.slice(0, 12)}`;
    const known = index.parts.findIndex((part) => part.root === root);
    const part = known >= 0 ? known : addPart('module', root, tarOf(treeEntries(root, files)));
    const source = `https://git.example.com/${name}.git`;
    const module: IndexedModule = {
      name,
      path,
      part,
      type: 'git',
      source,
      ref: 'main',
      resolved: id.slice(0, 40),
      ...details,
    };
    const position = index.modules.findIndex((other) => JSON.stringify(other) === JSON.stringify(module));
    return position >= 0 ? position : index.modules.push(module) - 1;
  }

  function linkEntries(root: string, environment: FixtureEnvironment, positions: number[]) {
    return positions.flatMap((position) => {
      const { path, part } = index.modules[position];
      const place = `${root}/${path}`;
      return treeEntries(place, environment.modules![path]).map((entry): RawEntry => {
        const linkpath = index.parts[part!].root + entry.path.slice(place.length);
        return entry.type === undefined ? { path: entry.path, type: 'Link', linkpath } : entry;
      });
    });
  }

  addPart('frame', 'puppetcode', tarOf(treeEntries('puppetcode', { 'shared-modules/': '' })));
  const placed = Object.entries(environments).map(([name, environment]) => ({
    name,
    environment,
    modules: Object.entries(environment.modules ?? {}).map(([path, files]) =>
      addModule(path, files, environment.moduleDetails?.[path]),
    ),
  }));
  for (const { name, environment, modules } of placed) {
    const root = `puppetcode/${name}`;
    const { files, rawEntries = [], undeclaredBytes } = environment;
    const tar = tarOf([...treeEntries(root, files), ...rawEntries]);
    const undeclared = undeclaredBytes
      ? tarEntry({ path: `${root}/undeclared`, content: Buffer.alloc(undeclaredBytes) })
      : undefined;
    const control = addPart('control', root, tar, undeclared);
    const links =
      modules.length > 0 ? addPart('links', root, tarOf(linkEntries(root, environment, modules))) : null;
    if (environment.roster !== undefined) {
      const roster = {
        format: 1,
        environment: name,
        operators: [],
        members: [],
        rules: null,
        ...environment.roster,
      };
      addPart(
        'frame',
        rosterPath(name),
        tarEntry({ path: rosterPath(name), content: JSON.stringify(roster) }),
      );
    }
    const commit = environment.commit ?? sha256(tar).slice(0, 40);
    const source = 'https://git.example.com/control.git';
    index.environments.push({ name, branch: name, source, commit, control, links, modules });
  }
  addPart('frame', 'puppetcode', END_MARKER);
  index.version = versionOf(index);

  const bytes = Buffer.concat(members);
  const tarballFile = join(scratch(), 'artifact.tar.gz');
  writeFileSync(tarballFile, bytes);
  return { tarballFile, tarball: digestBytes(bytes), index };
}

/** A tarball laid out as the gem's: one gzip member, with a full copy of every environment. */
export function makeGemTarball(
  environments: Record<string, FixtureFiles>,
  rawEntries: (RawEntry | Buffer)[] = [],
) {
  const trees = Object.entries(environments).flatMap(([name, files]) =>
    treeEntries(`puppetcode/${name}`, files),
  );
  const file = join(scratch(), 'artifact.tar.gz');
  writeFileSync(file, gzipSync(tarOf([...trees, ...rawEntries, END_MARKER])));
  return file;
}
