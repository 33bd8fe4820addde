// Listings of what was built or installed, made without Pupistry's own reader, to show that all did the same work.
import { createHash } from 'node:crypto';
import { lstatSync, readFileSync, readdirSync, readlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import { list } from 'tar';
import { check } from './measure.js';
import { CHANGED_FILE } from './site.js';

/** Each tool's notes to itself. */
const BOOKKEEPING = /(^|\/)(\.[rg]10k-deploy\.json|\.latest_commit)$/;
const SHARED = 'shared-modules/';

const describeFile = (mode, hash) => `${mode & 0o100 ? 'program' : 'file'} ${hash.digest('base64')}`;
const hashOf = (content) => createHash('sha256').update(content);

/** A map from each path below puppetcode/ to its kind and content, with links to shared modules followed. */
export async function listTarball(file) {
  const entries = new Map();
  const inner = (path) => path.replace(/^puppetcode\//, '');
  const modules = new Map();
  function onReadEntry(entry) {
    const { type, linkpath, mode } = entry;
    const path = inner(entry.path);
    if (type === 'Directory' || BOOKKEEPING.test(path)) return;
    if (type === 'Link') return void entries.set(path, entries.get(inner(linkpath)));
    if (type === 'SymbolicLink') {
      const target = posix.join(posix.dirname(path), linkpath);
      if (path.startsWith(SHARED) || !target.startsWith(SHARED)) entries.set(path, `link to ${linkpath}`);
      else modules.set(target, [...(modules.get(target) ?? []), path]);
      return;
    }
    const hash = hashOf('');
    entry
      .on('data', (chunk) => hash.update(chunk))
      .on('end', () => entries.set(path, describeFile(mode, hash)));
  }
  await list({ file, onReadEntry, strict: true });
  for (const [path, content] of [...entries].filter(([path]) => path.startsWith(SHARED))) {
    entries.delete(path);
    for (let root = posix.dirname(path); root !== '.'; root = posix.dirname(root)) {
      for (const place of modules.get(root) ?? []) entries.set(place + path.slice(root.length), content);
    }
  }
  return entries;
}

/** The same for one installed environment. */
export function listEnvironment(directory, name = 'master', entries = new Map()) {
  for (const child of readdirSync(directory).filter((child) => !BOOKKEEPING.test(child))) {
    const [file, path] = [join(directory, child), `${name}/${child}`];
    const status = lstatSync(file);
    if (status.isDirectory()) listEnvironment(file, path, entries);
    else if (status.isSymbolicLink()) entries.set(path, `link to ${readlinkSync(file)}`);
    else entries.set(path, describeFile(status.mode, hashOf(readFileSync(file))));
  }
  return entries;
}

export function checkSame([oneName, one], [otherName, other]) {
  const paths = [...new Set([...one.keys(), ...other.keys()])];
  const differing = paths.filter((path) => one.get(path) !== other.get(path));
  const examples = differing.slice(0, 5).join(', ');
  check(
    differing.length === 0,
    `${oneName} and ${otherName} differ at ${differing.length} paths: ${examples}`,
  );
}

export async function checkCurrent(name, listing, site) {
  const expected = describeFile(0o644, hashOf(await site.changedText()));
  check(
    listing.get(`master/${CHANGED_FILE}`) === expected,
    `${name} lacks the last change to ${CHANGED_FILE}`,
  );
}

/** `started` maps names to pipelines that have built the site as it is now. */
export async function checkTarballs(started, site) {
  let first;
  for (const [name, pipeline] of started) {
    const listing = await listTarball(await pipeline.tarball());
    const found = new Set([...listing.keys()].map((path) => path.slice(0, path.indexOf('/')))).size;
    check(found === site.environments, `the tarball of ${name} has ${found} environments`);
    await checkCurrent(`the tarball of ${name}`, listing, site);
    if (first !== undefined) checkSame(first, [name, listing]);
    first ??= [name, listing];
  }
}
