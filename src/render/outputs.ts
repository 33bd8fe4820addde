// Where rendered text goes, and what is there now. Whatever can be refused is refused here, before anything is written.
import { type Stats, constants, existsSync, realpathSync } from 'node:fs';
import { lstat, readFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { PupistryError, inContext } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { parentsOf } from '../basics/parents-of.js';
import { findPathFaults, isWithin, stepsOf } from '../basics/paths/control.js';
import { type PathUse, followTrustedLinks, isRoot, sudoUser } from '../basics/paths/trusted.js';
import { printable } from '../basics/printable.js';
import type { Attributes, Filled, OutputRequest } from './answer.js';
import { TEMPLATE_ENDING, type Template } from './templates.js';

/** Any value may be a secret. */
export const PRIVATE_MODE = 0o600;

export interface Output extends Attributes {
  kind: OutputRequest['kind'];
  /** Absolute, and with no link among its folders when it was planned. */
  path: string;
  template: string;
  content: Buffer;
  state: 'new' | 'changed' | 'unchanged';
}

export interface Placement {
  out: string | undefined;
  /** The data is another machine's, and so are the paths that templates name. */
  isForOtherNode: boolean;
  /** The folder of installed releases, where nothing may be written. */
  releases: string;
}

export function outputUse(): PathUse {
  return { origin: 'a rendered file', users: sudoUser() };
}

/** Folders come before what is in them. */
export async function planOutputs(
  rendered: readonly (Template & Filled)[],
  placement: Placement,
): Promise<Output[]> {
  const outputs = new Map<string, Output>();
  const templates = new Set(rendered.map(({ name }) => realpathSync(name)));
  for (const { name, inner, requests, content: encoded } of rendered) {
    const content = Buffer.from(encoded, 'base64');
    const own = (placement.out === undefined ? name : inner).replace(TEMPLATE_ENDING, '');
    const wanted: OutputRequest[] = requests.length > 0 ? requests : [{ kind: 'file', path: own }];
    for (const { line, ...request } of wanted) {
      const add = async (): Promise<void> => {
        if (requests.length > 0 && placement.isForOtherNode && placement.out === undefined)
          refuse(request.path, 'is a path of the node, and not of this machine', 'Add --out DIR.');
        const path = placed(request, placement);
        if (templates.has(path)) refuse(path, 'is a template');
        const output = await compared({ ...request, path, template: name, content, state: 'new' });
        const rival = outputs.get(path);
        if (rival !== undefined && !isSameFolder(rival, output))
          refuse(path, `is also made by ${rival.template}`);
        outputs.set(path, output);
      };
      await inContext(line === undefined ? name : `${name}:${line}`, add());
    }
  }
  for (const { path, template } of outputs.values()) {
    const above = parentsOf(path).find((parent) => outputs.get(parent)?.kind === 'file');
    if (above !== undefined) refuse(above, `is made as a file, and ${template} needs a folder there`);
  }
  return [...outputs.keys()].sort().map((path) => outputs.get(path) as Output);
}

function placed({ kind, path: asked }: OutputRequest, { out, releases }: Placement): string {
  const given = resolve(out === undefined ? asked : join(out, asked));
  if (kind === 'file' && asked.endsWith('/')) refuse(asked, 'names a folder, where a file is needed');
  followTrustedLinks(kind === 'file' ? dirname(given) : given, outputUse());
  const path = kind === 'file' ? join(real(dirname(given)), basename(given)) : real(given);
  if (out !== undefined && !isWithin(real(resolve(out)), path)) refuse(asked, `leads out of ${out}`);
  if (isWithin(real(releases), path))
    refuse(given, 'is inside an installed release', 'Add --out DIR, or name a place with custom_file.');
  return path;
}

/** The real path, as far as it exists. */
function real(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(real(dirname(path)), basename(path));
}

async function compared(output: Output): Promise<Output> {
  const { kind, path, content } = output;
  requirePermission(output);
  const present = await unlessMissing(lstat(path));
  if (present === undefined) {
    const link = [...stepsOf(path)].find(({ stats }) => stats?.isSymbolicLink());
    if (link !== undefined) refuse(link.path, 'is a link that leads nowhere');
    return output;
  }
  if (kind === 'file' ? !present.isFile() : !present.isDirectory())
    refuse(path, `is there already, and is not a plain ${kind}`, 'Move it away, or name another path.');
  const has = { mode: present.mode & 0o7777, uid: present.uid, gid: present.gid };
  const { mode = has.mode, uid = has.uid, gid = has.gid } = output;
  if (kind === 'file') requireOwnAttributes(output, present);
  const flag = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
  const isSame =
    mode === has.mode &&
    uid === has.uid &&
    gid === has.gid &&
    (kind === 'folder' ||
      (present.size === content.length && content.equals(await readFile(path, { flag }))));
  const kept = { ...output, mode, uid, gid };
  if (!isSame) requirePermission(kept);
  return { ...kept, state: isSame ? 'unchanged' : 'changed' };
}

/** A file keeps its owner and mode, but not those that another user could have chosen in order to read it. */
function requireOwnAttributes({ path, mode, uid, gid }: Output, present: Stats): void {
  const keepsOthers =
    (mode === undefined && (present.mode & 0o7777) !== PRIVATE_MODE) ||
    (uid === undefined && present.uid !== process.geteuid?.()) ||
    (gid === undefined && present.gid !== process.getegid?.() && ((mode ?? 0) & 0o070) !== 0);
  if (keepsOthers && findPathFaults(dirname(path), sudoUser()).length > 0) {
    refuse(
      path,
      'is in a folder that another user controls, so its owner and mode cannot be taken over',
      'Give owner, group and mode with custom_file, or remove the file.',
    );
  }
}

function requirePermission({ path, uid, gid }: Output): void {
  const isOthers =
    (uid !== undefined && uid !== process.geteuid?.()) ||
    (gid !== undefined && process.getgroups?.().includes(gid) !== true);
  if (isOthers && !isRoot()) refuse(path, 'would belong to another user or group', 'Run this as root.');
}

function isSameFolder(one: Output, other: Output): boolean {
  const keys = ['kind', 'mode', 'uid', 'gid'] as const;
  return one.kind === 'folder' && keys.every((key) => one[key] === other[key]);
}

function refuse(path: string, reason: string, advice = ''): never {
  throw new PupistryError(`${printable(path)} ${reason}.`, {
    advice: `Nothing was written. ${advice}`.trim(),
  });
}
