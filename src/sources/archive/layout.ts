import { quoted, refuseArchive } from '../../artifact/refusal.js';
import { compareBytes, plural } from '../../basics/text.js';
import { type Member, segmentsOf } from './members.js';

export type ArchiveKind = 'forge' | 'tarball' | 'svn';
type PlacedMember = readonly [path: string, member: Member];

const LINKS_NAMED = 5;

/** The module that an archive holds, sorted by path, and what its user should be told about it. */
export function moduleLayout(
  kind: ArchiveKind,
  archive: ReadonlyMap<string, Member>,
): { members: PlacedMember[]; warnings: string[] } {
  const root = kind === 'forge' ? forgeRoot(archive) : '';
  const members: PlacedMember[] = [];
  const droppedLinks: string[] = [];
  for (const [fullPath, member] of archive) {
    if (!fullPath.startsWith(root)) continue;
    const path = fullPath.slice(root.length);
    if (member.type !== 'symlink' || keepsLink(kind, path, member.target)) members.push([path, member]);
    else droppedLinks.push(path);
  }
  members.sort(([one], [other]) => compareBytes(one, other));
  const warnings = [describeDroppedLinks(kind, droppedLinks), kind === 'tarball' && describeWrapper(members)];
  return { members, warnings: warnings.filter((warning) => warning !== false) };
}

/** As for r10k, the module is wherever the metadata.json with the shortest path is, hidden directories aside. */
function forgeRoot(archive: ReadonlyMap<string, Member>): string {
  const [metadata] = [...archive]
    .filter(([path, { type }]) => type === 'file' && /^([^./][^/]*\/)*metadata\.json$/.test(path))
    .map(([path]) => path)
    .sort((one, other) => one.length - other.length || compareBytes(one, other));
  if (metadata === undefined) throw refuseArchive('it has no metadata.json, so it is not a Forge module');
  return metadata.slice(0, -'metadata.json'.length);
}

function keepsLink(kind: ArchiveKind, path: string, target: string): boolean {
  return kind === 'svn' || (kind === 'tarball' && staysInside(path, target));
}

/** A ".." after a name is not trusted, because that name may be another link. */
function staysInside(path: string, target: string): boolean {
  const steps = segmentsOf(target);
  const ups = steps.lastIndexOf('..') + 1;
  const depth = path.split('/').length - 1;
  return !target.startsWith('/') && ups <= depth && steps.slice(0, ups).every((step) => step === '..');
}

function describeDroppedLinks(kind: ArchiveKind, paths: string[]): string | false {
  if (paths.length === 0) return false;
  const named = paths.sort(compareBytes).slice(0, LINKS_NAMED).map(quoted).join(', ');
  const reason = kind === 'forge' ? 'which Forge modules may not have' : 'leading out of the module';
  return `left out ${plural(paths.length, 'symlink')}, ${reason}: ${named}${paths.length > LINKS_NAMED ? ', …' : ''}`;
}

/** Archives from code hosts wrap the module in one directory, where Puppet does not find it. */
function describeWrapper(members: readonly PlacedMember[]): string | false {
  const top = members[0]?.[0] ?? '';
  const wrapped =
    members.slice(1).every(([path]) => path.startsWith(`${top}/`)) &&
    members.some(([path]) => path === `${top}/metadata.json` || path === `${top}/manifests`);
  return (
    wrapped &&
    `everything is inside ${quoted(top)}, where Puppet will not look. As with r10k, the top directory is not stripped.`
  );
}
