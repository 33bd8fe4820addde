// Where HieraCrypt and enrolment keep things in a control repo, in a tarball and on a node. docs/format.md has the layout.
import * as z from 'zod';
import { MiB } from '../basics/units.js';
import { NODE_NAME } from './names.js';

export const HIERACRYPT_DIRECTORY = 'hieracrypt';
export const READER_DIRECTORIES = [`${HIERACRYPT_DIRECTORY}/nodes`, `${HIERACRYPT_DIRECTORY}/groups`];
/** Its node files serve with or without HieraCrypt. */
export const PUPISTRY_DIRECTORY = 'pupistry';
export const ENROLMENT_DIRECTORIES = [`${PUPISTRY_DIRECTORY}/nodes`, `${PUPISTRY_DIRECTORY}/groups`];
export const SECRETS_DIRECTORY = `${PUPISTRY_DIRECTORY}/secrets`;
/** These two are in an installed tree too. */
export const SHARING_FILE = `${PUPISTRY_DIRECTORY}/sharing.yaml`;
export const OPERATORS_FILE = `${PUPISTRY_DIRECTORY}/operators`;
/** It holds no key, so a workstation that knows nothing of pupistry/ refuses the branch. */
export const NEWER_MARKER = `${HIERACRYPT_DIRECTORY}/nodes/NEEDS-NEWER-PUPISTRY`;
export const PACKAGE_DIRECTORY = `${HIERACRYPT_DIRECTORY}/encrypted`;
/** On a node: the record of the package that its tree was given. */
export const PACKAGE_RECORD_FILE = `${HIERACRYPT_DIRECTORY}/package.json`;
/** The only datadir that the gem's nodes know. */
export const GEM_DATADIR = 'hieradata';
/** The data of one environment, and so of any package, before it is compressed. */
export const MOST_DATA_BYTES = 128 * MiB;
export const PACKAGE_FORMAT = 1;

/** Who a package is for. */
export interface Reader {
  kind: 'node' | 'group';
  name: string;
}

export type Cipher = 'age' | 'smime';

const ENDINGS: Readonly<Record<Cipher, string>> = { age: '.tar.gz.age', smime: '.tar.gz.enc' };
/** No node's name can hold it. */
const GROUP_MARK = '@';

export const packageRecordSchema = z.object({
  format: z.literal(PACKAGE_FORMAT),
  /** What `%{environment}` was taken to be. */
  environment: z.string(),
  /** The facts that chose the files. */
  facts: z.array(z.object({ path: z.array(z.union([z.string(), z.number()])), value: z.unknown() })),
});

export type PackageRecord = z.infer<typeof packageRecordSchema>;

/** The usual place of its node file or group file in the control repo. */
export function readerFile({ kind, name }: Reader, directory = HIERACRYPT_DIRECTORY): string {
  return `${directory}/${kind}s/${name}`;
}

/** The start of the command that enrols it. */
export function addCommand({ kind, name }: Reader): string {
  return `pupistry nodes add ${name}${kind === 'group' ? ' --group' : ''}`;
}

/** `web1` for a node, and `@web` for a group. */
export function readerLabel({ kind, name }: Reader): string {
  return kind === 'group' ? GROUP_MARK + name : name;
}

/** From the environment's root. */
export function packagePath(reader: Reader, cipher: Cipher): string {
  return `${PACKAGE_DIRECTORY}/${readerLabel(reader)}${ENDINGS[cipher]}`;
}

export function parsePackagePath(path: string): (Reader & { cipher: Cipher }) | undefined {
  const cipher = (['age', 'smime'] as const).find((known) => path.endsWith(ENDINGS[known]));
  if (cipher === undefined || !path.startsWith(`${PACKAGE_DIRECTORY}/`)) return undefined;
  const label = path.slice(PACKAGE_DIRECTORY.length + 1, -ENDINGS[cipher].length);
  const kind = label.startsWith(GROUP_MARK) ? 'group' : 'node';
  const name = kind === 'group' ? label.slice(1) : label;
  return NODE_NAME.test(name) ? { kind, name, cipher } : undefined;
}

/** Host names do not differ by case. */
export function sameReader(one: Reader, other: Reader): boolean {
  return one.kind === other.kind && one.name.toLowerCase() === other.name.toLowerCase();
}

export function inPackageDirectory(path: string): boolean {
  return `${path}/`.startsWith(`${PACKAGE_DIRECTORY}/`);
}

export function inEnrolmentDirectory(path: string): boolean {
  return ENROLMENT_DIRECTORIES.some((directory) => `${path}/`.startsWith(`${directory}/`));
}

export function inSecretsDirectory(path: string): boolean {
  return `${path}/`.startsWith(`${PUPISTRY_DIRECTORY}/secrets/`);
}

export function inHieracryptDirectory(path: string): boolean {
  return `${path}/`.startsWith(`${HIERACRYPT_DIRECTORY}/`);
}
