// "hieracrypt --add": writes a node file or group file into a checkout of the control repo.
import { existsSync } from 'node:fs';
import { mkdir, readFile, readdir } from 'node:fs/promises';
import { dirname, join, posix, resolve } from 'node:path';
import { readSmallFile } from '../../basics/bounded-read.js';
import { decodeText } from '../../basics/decode.js';
import { UsageError, messageOf } from '../../basics/errors.js';
import { unlessMissing, writeFileAtomic } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import type { Facts } from '../../facts/facts.js';
import { setFact } from '../../facts/paths.js';
import { type Reader, readerFile } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { NODE_NAME } from '../../format/names.js';
import { FileTree } from '../../hiera/file-tree.js';
import { parseHierarchy } from '../../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../../hiera/location.js';
import { selectFiles } from '../../hiera/select.js';
import { parseSteps } from '../../hiera/template.js';
import { type NodeFile, formatNodeFile, parseNodeFile } from '../../hieracrypt/node-file.js';
import { type PublicKey, parsePublicKey } from '../../hieracrypt/public-key.js';
import { inFile } from '../../hieracrypt/readers.js';

export interface AddOptions extends Reader {
  /** A public key, what ssh-keyscan prints, or a whole node file. */
  keyFile: string;
  /** Each `name=value`. */
  facts: readonly string[];
  force: boolean;
  /** In the checkout. */
  directory: string;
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
  const root = findCheckout(resolve(options.directory));
  const { key, facts } = readKeyFile(keyFile, await readSmallFile(keyFile));
  for (const { path, value } of given) setFact(facts, path, value);
  const content = formatNodeFile({ key, facts });
  const file = await placeFor(root, options);
  inFile(file, () => parseNodeFile(Buffer.from(content)));
  for (const fact of await lackingFacts(root, facts))
    log.warn(`${HIERARCHY_FILE} names ${fact}. Without "--fact ${fact}=VALUE" it is taken as empty.`);
  if (!options.force && existsSync(file) && (await readFile(file, 'utf8')) !== content)
    throw new UsageError(`${file} exists, and differs.`, { advice: 'Add --force to replace it.' });
  await mkdir(dirname(file), { recursive: true });
  await writeFileAtomic(file, content);
  return { name, kind, file, keyType: key.type, facts };
}

/** A value is text, so that a release such as 22.10 keeps its digits, unless it is a JSON list or object. */
function parseFact(flag: string): { path: string[]; value: unknown } {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(flag) ?? [];
  try {
    if (name === undefined) throw new UsageError('it has no name and "=".');
    const steps = parseSteps(
      name.replace(/^(::)?(facts\.)?/, '').replace(/^trusted\.certname$/, 'clientcert'),
    );
    if (steps[0] === 'trusted') throw new UsageError('trusted.* follows from clientcert.');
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

function findCheckout(start: string): string {
  let [nearest, outermost, inRepository]: (string | undefined)[] = [];
  for (let directory = start; ; directory = dirname(directory)) {
    if (existsSync(join(directory, HIERARCHY_FILE))) [nearest, outermost] = [nearest ?? directory, directory];
    // A module has a hiera.yaml too, so the one that is highest in the repository comes first.
    const isTop = existsSync(join(directory, '.git'));
    if (isTop && outermost === directory) return directory;
    if (isTop) inRepository ??= outermost;
    if (directory === dirname(directory)) break;
  }
  const found = inRepository ?? nearest;
  if (found !== undefined) return found;
  throw new UsageError(`${start} is not in a control repo: there is no ${HIERARCHY_FILE} there or above.`, {
    advice: 'Run this in a checkout of the control repo, inside build.subdirectory if that is set.',
  });
}

/** The file that already has this name, in any case and directory, or else a new one. */
async function placeFor(root: string, reader: Reader): Promise<string> {
  const usual = join(root, readerFile(reader));
  const paths = (await unlessMissing(readdir(dirname(usual), { recursive: true }))) ?? [];
  const existing = paths.find((path) => posix.basename(path).toLowerCase() === reader.name.toLowerCase());
  return existing === undefined ? usual : join(dirname(usual), existing);
}

/** Also refuses values that a build would refuse. */
async function lackingFacts(root: string, facts: Facts): Promise<string[]> {
  const levels = parseHierarchy(await readSmallFile(join(root, HIERARCHY_FILE)), ANY_SURROUNDINGS);
  return selectFiles({ levels, tree: new FileTree([]), environment: 'any', assigned: new Map() }, facts)
    .lacking;
}
