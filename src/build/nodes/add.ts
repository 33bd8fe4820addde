// "nodes add" and "hieracrypt --add": write a node file or group file into a checkout of the control repo.
import { existsSync } from 'node:fs';
import { mkdir, readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { readSmallFile } from '../../basics/bounded-read.js';
import { unlessThrown } from '../../basics/catching.js';
import { decodeText } from '../../basics/decode.js';
import { PupistryError, UsageError, expectedOrThrow, messageOf } from '../../basics/errors.js';
import { unlessMissing, writeFileAtomic } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import { excerpt, someOf } from '../../basics/text.js';
import type { Facts } from '../../facts/facts.js';
import { setFact } from '../../facts/paths.js';
import { GIVEN_TRUSTED } from '../../facts/trusted.js';
import {
  PUPISTRY_DIRECTORY,
  type Reader,
  inEnrolmentDirectory,
  readerFile,
} from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { NODE_NAME } from '../../format/names.js';
import { FileTree } from '../../hiera/file-tree.js';
import { parseHierarchy } from '../../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../../hiera/location.js';
import { selectFiles } from '../../hiera/select.js';
import { parseSteps } from '../../hiera/template.js';
import { type NodeFile, formatNodeFile, parseNodeFile } from '../../hieracrypt/node-file.js';
import { type PublicKey, parsePublicKey } from '../../hieracrypt/public-key.js';
import { inFile, readEnrolled } from '../../hieracrypt/readers.js';
import { MEMBERSHIP, membershipOf } from '../roster/membership.js';
import { type Checkout, filesOf, openCheckout } from './checkout.js';
import { usesHieracrypt, writeNewerMarker } from './newer-marker.js';

export interface EnrolmentOptions {
  /** What `build.hieracrypt` says. */
  hieracrypt: boolean;
  members?: string | undefined;
  max?: number | undefined;
}

export interface AddOptions extends Reader {
  /** A public key, what ssh-keyscan prints, or a whole node file. */
  keyFile: string;
  /** Each `name=value`. */
  facts: readonly string[];
  force: boolean;
  /** In the checkout. */
  directory: string;
  /** For "nodes add". Without it, a new file goes to hieracrypt/. */
  enrolment?: EnrolmentOptions;
}

export interface Added extends Reader {
  file: string;
  keyType: PublicKey['type'];
  facts: Facts;
}

export async function addReader(log: Logger, options: AddOptions): Promise<Added> {
  const { kind, name, keyFile } = options;
  if (!NODE_NAME.test(name)) {
    throw new UsageError(`"${name.slice(0, 200)}" cannot be the name of a ${kind}.`, {
      advice: 'Use up to 200 letters, digits, dots, hyphens and underscores.',
    });
  }
  const given = options.facts.map(parseFact);
  const { enrolment } = options;
  const checkout = await openCheckout(options.directory, { needsHierarchy: enrolment === undefined });
  const { root } = checkout;
  const { key, facts } = readKeyFile(keyFile, await readSmallFile(keyFile));
  for (const { path, value } of given) setFact(facts, path, value);
  if (enrolment !== undefined && kind === 'group') setMembership(name, facts, enrolment);
  const content = formatNodeFile({ key, facts });
  const path = filesOf(checkout, options)[0] ?? readerFile(options, enrolment && PUPISTRY_DIRECTORY);
  const file = join(root, path);
  inFile(file, () => parseNodeFile(Buffer.from(content)));
  const underHieracrypt = enrolment === undefined || enrolment.hieracrypt || usesHieracrypt(checkout);
  for (const fact of underHieracrypt ? await lackingFacts(root, facts) : [])
    log.warn(`${HIERARCHY_FILE} names ${fact}. Without "--fact ${fact}=VALUE" it is taken as empty.`);
  const old = await unlessMissing(readFile(file));
  if (old !== undefined && String(old) !== content) {
    if (!options.force)
      throw new UsageError(`${file} exists, and differs.`, {
        advice: 'Add --force to replace it, and repeat with --fact each of its facts that you want to keep.',
      });
    if (enrolment !== undefined) await warnOfLostFacts(log, path, old, facts);
  }
  if (enrolment !== undefined) await warnOfSharedKey(log, checkout, path, key);
  if (enrolment !== undefined && key.type !== 'ssh-ed25519')
    log.warn(
      `Only an ssh-ed25519 key can sign, so ${kind} ${name} can neither share data nor have its reports verified.`,
    );
  if (underHieracrypt && inEnrolmentDirectory(path)) await writeNewerMarker(log, root);
  await mkdir(dirname(file), { recursive: true });
  await writeFileAtomic(file, content);
  return { name, kind, file, keyType: key.type, facts };
}

function setMembership(group: string, facts: Facts, { members, max }: EnrolmentOptions): void {
  for (const [key, value] of Object.entries({ members, max }))
    if (value !== undefined) setFact(facts, [MEMBERSHIP, key], value);
  try {
    membershipOf(group, facts);
  } catch (error) {
    const { message, advice } = expectedOrThrow(error);
    throw new UsageError(`Cannot enrol group ${group}: ${message}`, { advice });
  }
}

/** A fault in another node's file is for the build to name. */
async function warnOfSharedKey(log: Logger, checkout: Checkout, path: string, key: PublicKey): Promise<void> {
  const twins = ((await unlessThrown(readEnrolled(checkout), PupistryError)) ?? [])
    .filter((other) => other.file !== path && other.key.recipient === key.recipient)
    .map(({ file }) => file);
  if (twins.length > 0)
    log.warn(
      `This key is also in ${someOf(twins)}, so each can pass for the other. Check --key. Nodes that share a key belong in a group.`,
    );
}

/** A new key is often given alone, and the facts decide what the node gets. */
async function warnOfLostFacts(log: Logger, path: string, old: Buffer, facts: Facts): Promise<void> {
  const before = await unlessThrown(Promise.resolve(old).then(parseNodeFile), PupistryError);
  const lost = Object.keys(before?.facts ?? {}).filter((name) => !Object.hasOwn(facts, name));
  if (lost.length > 0)
    log.warn(`${path} no longer has ${excerpt(someOf(lost))}. To keep a fact, give it again with --fact.`);
}

/** A value is text, so that a release such as 22.10 keeps its digits, unless it is a JSON list or object. */
function parseFact(flag: string): { path: string[]; value: unknown } {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(flag) ?? [];
  try {
    if (name === undefined) throw new UsageError('it has no name and "=".');
    const steps = parseSteps(
      name.replace(/^(::)?(facts\.)?/, '').replace(/^trusted\.certname$/, 'clientcert'),
    );
    if (steps[0] === 'trusted' && !GIVEN_TRUSTED.includes(steps[1]))
      throw new UsageError('apart from trusted.extensions, trusted.* follows from clientcert.');
    if (steps.some((step) => typeof step === 'number')) throw new UsageError('a list is given whole.');
    return { path: steps.map(String), value: /^[[{]/.test(value) ? JSON.parse(value) : value };
  } catch (error) {
    throw new UsageError(`Cannot read --fact ${flag.slice(0, 200)}: ${messageOf(error)}`, {
      advice: `Write it as role=web, os.family=Debian or 'services=["smtp","http"]'.`,
    });
  }
}

function readKeyFile(file: string, content: Buffer): NodeFile {
  const text = decodeText(content, { file, Failure: UsageError });
  return inFile(file, () =>
    /^[ \t]*\{/m.test(text) ? parseNodeFile(content) : { key: parsePublicKey(text), facts: {} },
  );
}

/** Also refuses values that a build would refuse. */
async function lackingFacts(root: string, facts: Facts): Promise<string[]> {
  if (!existsSync(join(root, HIERARCHY_FILE))) return [];
  const levels = parseHierarchy(await readSmallFile(join(root, HIERARCHY_FILE)), ANY_SURROUNDINGS);
  return selectFiles({ levels, tree: new FileTree([]), environment: 'any', assigned: new Map() }, facts)
    .lacking;
}
