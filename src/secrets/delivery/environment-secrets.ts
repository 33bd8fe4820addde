// All that one commit keeps encrypted, and each node's share of it. Nothing here needs a key.
import { posix } from 'node:path';
import { decodeText } from '../../basics/decode.js';
import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { shellWord } from '../../basics/quoting.js';
import { didYouMean } from '../../basics/suggest.js';
import { memo } from '../../basics/tasks.js';
import { compareBytes, excerpt } from '../../basics/text.js';
import { MOST_DATA_BYTES, SECRETS_DIRECTORY, readerLabel } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { SECRET_LIMITS, type SecretHeader, keyOfPath } from '../../format/secret.js';
import { HieraConfig } from '../../hiera/config.js';
import type { HieraFile } from '../../hiera/select.js';
import { withPlace } from '../../hiera/within.js';
import type { DataAccess, Grant } from '../../hieracrypt/access.js';
import type { ControlFiles } from '../../hieracrypt/readers.js';
import type { Settings } from '../../settings/schema.js';
import { type Encryption, encryptionOf, isDecrypted } from '../decrypt/files.js';
import { readHeader } from '../file.js';
import { canGive, checkFormat, isFormat } from '../formats/names.js';
import { valueOptions } from '../formats/options.js';
import { type Request, faultAt, misreadIn, placeText } from '../needs/data-file.js';
import { lacksLevel, namesSecretsLevel } from '../needs/level.js';
import { moduleDataRule } from '../needs/module-data.js';
import { type Need, type NodeFiles, SecretNeeds } from '../needs/needs.js';
import { findSecretFiles } from '../needs/stored.js';
import { standIn } from '../stand-in.js';
import { lackingFormat } from '../value.js';
import { secretsText } from './data-text.js';

export interface StoredSecret {
  header: SecretHeader;
  content: Buffer;
}

export interface EncryptedFile {
  encryption: Encryption;
  content: Buffer;
}

/** What one node gets beyond its files as they are committed. */
export interface Share {
  needs: Need[];
  /** Names that it could look up, and does not get. */
  barred: string[];
  /** Those of its files that it gets decrypted. */
  encrypted: HieraFile[];
}

export function needsKey({ needs, encrypted }: Share): boolean {
  return needs.length + encrypted.length > 0;
}

interface Contents {
  access: DataAccess;
  /** The data files, and those of the control repo's own modules. */
  data: ReadonlyMap<string, Buffer>;
  stored: ReadonlyMap<string, StoredSecret>;
  encrypted: ReadonlyMap<string, EncryptedFile>;
  needs: SecretNeeds | undefined;
}

export class EnvironmentSecrets {
  /** By key. */
  readonly stored: ReadonlyMap<string, StoredSecret>;
  /** By path. */
  readonly encrypted: ReadonlyMap<string, EncryptedFile>;
  /** The tokens in modules' own data, which ask for nothing by themselves. */
  readonly inModules: Request[];
  /** Where pupistry-secrets.yaml goes. Undefined when the environment has only encrypted data files. */
  readonly path: string | undefined;
  #allNames: string[] | undefined;
  readonly #digests = memo<string>();

  /** Undefined for an environment with nothing for us to decrypt or answer. `known` are data files that were read already. */
  static async open(
    control: ControlFiles,
    access: DataAccess,
    settings: Settings,
    known: ReadonlyMap<string, Buffer> = new Map(),
  ): Promise<EnvironmentSecrets | undefined> {
    const config = HieraConfig.strict(decodeText(access.hierarchyFile));
    const files = findSecretFiles(control.items);
    const isOurs = files.length > 0 || namesSecretsLevel(config);
    if (!isOurs && !isDecrypting(settings)) return undefined;
    const data = await readData(control, access, known);
    const encrypted = findEncrypted(access, data, settings);
    if (!isOurs && encrypted.size === 0) return undefined;
    const stored = await readStored(control, files);
    const needs = isOurs
      ? new SecretNeeds({ access, contents: data, isStored: (key) => stored.has(key) })
      : undefined;
    if (files.length > 0 && needs?.path === undefined)
      throw lacksLevel(`There are secrets in ${SECRETS_DIRECTORY}/`, config);
    return new EnvironmentSecrets({ access, data, stored, encrypted, needs });
  }

  private constructor(private readonly contents: Contents) {
    const { access, data, needs } = contents;
    [this.stored, this.encrypted, this.path] = [contents.stored, contents.encrypted, needs?.path];
    this.inModules = this.tokensIn(
      [...data.keys()].filter((path) => access.rules.levelOf(path) === undefined),
    );
  }

  get access(): DataAccess {
    return this.contents.access;
  }

  /** Throws for a fault in the node's files, and for a secret that cannot give what they ask. */
  shareOf(node: NodeFiles): Share {
    const { needs = [], overridden = [] } = this.contents.needs?.of(node) ?? {};
    for (const need of needs) this.headerFor(need);
    return {
      needs,
      barred: this.barredOn(node, needs, [...overridden, ...this.inModules.map(({ name }) => name)]),
      encrypted: node.files.filter(({ source }) => this.encrypted.has(source)),
    };
  }

  /** For a tree that holds every node's files, any of which Hiera may turn out to read. */
  shareBarringOthers(node: NodeFiles): Share {
    const share = this.shareOf(node);
    return { ...share, barred: this.barredOn(node, share.needs, this.allNames) };
  }

  /** Nodes that are not enrolled read public files too, and any node may read a module's. */
  refusePublicTokens(): void {
    const { access, data, needs } = this.contents;
    const open = [...data.keys()].filter((path) => !access.withheld.has(path));
    const fault = misreadIn(open.flatMap((path) => needs?.mentioning(path) ?? []));
    if (fault !== undefined) throw fault;
    const files = open.filter((path) => access.rules.levelOf(path) !== undefined);
    for (const token of this.tokensIn(files))
      if (needs?.isAnswered(token.name, [{ source: token.file }]) === false)
        needs.refuseIfUndeliverable(token);
  }

  /** A package rests on the control commit alone, so it cannot bar the names that a Puppetfile's module has. */
  refuseIfEmptyOn(grant: Grant, share: Share | undefined, tokens: readonly Request[]): void {
    const named = new Set([...(share?.needs ?? []).map(({ name }) => name), ...(share?.barred ?? [])]);
    const token = tokens.find((one) => !named.has(one.name) && !this.contents.needs?.isSettled(one, grant));
    if (token === undefined) return;
    throw faultAt(
      token,
      `secret ${excerpt(token.key)} would be empty on ${readerLabel(grant)}, since a module's data grants nothing.`,
      "Move that key to the control repo's data, or override it there with a plain value for every node.",
    );
  }

  /** Changes whenever the share's text would, and says nothing of it. Undefined for an empty share. */
  describe({ needs, barred, encrypted }: Share): unknown {
    if (needs.length + barred.length + encrypted.length === 0) return undefined;
    const values = needs.map((need) => {
      const { name, key, format, options, interpolated } = need;
      return [
        name,
        key,
        this.headerFor(need).revision,
        valueOptions(checkFormat(format), options),
        interpolated,
      ];
    });
    return [
      this.path,
      values,
      barred,
      encrypted.map(({ path, source }) => [path, this.encrypted.get(source)?.encryption]),
    ];
  }

  /** pupistry-secrets.yaml for a preview, in which a stand-in changes when its secret does. Without `node`, it answers every name. */
  standInText(node: NodeFiles | undefined): Buffer {
    const { needs: own, data } = this.contents;
    const needs = node
      ? (own?.of(node).needs ?? [])
      : [...data.keys()]
          .flatMap((path) => own?.mentioning(path)?.requests ?? [])
          .filter(({ format }) => isFormat(format));
    const values = needs.map(({ name, key, format, options }) => {
      const revision = this.stored.get(key)?.header.revision;
      return [name, standIn(key, format, node ? options : {}, revision)] as const;
    });
    return secretsText(new Map(values), this.barredOn(node, needs, this.allNames));
  }

  /** Of each file that must be opened for it. */
  digestsOf({ needs, encrypted }: Share): string[] {
    const digest = (name: string, file?: { content: Buffer }): string =>
      this.#digests(name, () => sha256(name + sha256(file?.content ?? '')).slice(0, 32));
    return [
      ...needs.map(({ key }) => digest(`secret ${key}`, this.stored.get(key))),
      ...encrypted.map(({ source }) => digest(`file ${source}`, this.encrypted.get(source))),
    ];
  }

  private get allNames(): string[] {
    return (this.#allNames ??= this.tokensIn([...this.contents.data.keys()]).map(({ name }) => name));
  }

  private headerFor(need: Need): SecretHeader {
    const { key, format } = need;
    const header = this.stored.get(key)?.header;
    if (header === undefined) {
      const set = `"pupistry secrets set ${shellWord(excerpt(key))}${format === 'x509' ? ' --format x509' : ''}"`;
      const advice = `In a checkout, run ${format === 'x509' ? set : `"pupistry secrets generate", or ${set}`}, and commit ${SECRETS_DIRECTORY}/.`;
      throw faultAt(
        need,
        `there is no secret ${excerpt(key)}.`,
        `${didYouMean(key, this.stored.keys()) ?? ''} ${advice}`.trim(),
      );
    }
    if (canGive(header.formats, format)) return header;
    return withPlace(`${placeText(need)}: secret ${excerpt(key)}`, () => {
      throw lackingFormat(header.formats, format);
    });
  }

  private tokensIn(paths: readonly string[]): Request[] {
    return paths
      .flatMap((path) => this.contents.needs?.mentioning(path)?.requests ?? [])
      .filter(({ options }) => options === undefined);
  }

  /** The names that neither a secret nor the node's own files answer. A module's data cannot: Puppet drops such a key. */
  private barredOn(
    node: NodeFiles | undefined,
    needs: readonly Pick<Need, 'name'>[],
    names: readonly string[],
  ): string[] {
    const given = new Set(needs.map(({ name }) => name));
    const isBarred = (name: string): boolean =>
      !given.has(name) && !this.contents.needs?.isAnswered(name, node?.files ?? []);
    return this.path === undefined ? [] : [...new Set(names)].filter(isBarred).sort(compareBytes);
  }
}

function isDecrypting(settings: Settings): boolean {
  return isDecrypted(settings, 'eyaml') || isDecrypted(settings, 'sops');
}

async function readData(
  control: ControlFiles,
  { tree, rules }: DataAccess,
  known: ReadonlyMap<string, Buffer>,
): Promise<Map<string, Buffer>> {
  const files = tree.items.filter(({ type }) => type === 'file').map(({ path }) => path);
  const hierarchies = files.filter((path) => path.endsWith(`/${HIERARCHY_FILE}`));
  const modules = (await control.read(hierarchies, MOST_DATA_BYTES)).map((content, position) => ({
    root: `${posix.dirname(hierarchies[position] as string)}/`,
    has: moduleDataRule(content),
  }));
  const isData = (path: string): boolean =>
    rules.levelOf(path) !== undefined ||
    modules.some(({ root, has }) => path.startsWith(root) && has(path.slice(root.length)));
  const paths = files.filter((path) => !known.has(path) && isData(path));
  const read = await control.read(paths, MOST_DATA_BYTES);
  return new Map([...known, ...paths.map((path, position) => [path, read[position] as Buffer] as const)]);
}

function findEncrypted(
  { withheld, rules }: DataAccess,
  data: ReadonlyMap<string, Buffer>,
  settings: Settings,
): Map<string, EncryptedFile> {
  const encrypted = new Map<string, EncryptedFile>();
  for (const [path, content] of isDecrypting(settings) ? data : []) {
    const encryption = !rules.couldRead(path) && !withheld.has(path) ? undefined : encryptionOf(content);
    if (encryption === undefined || !isDecrypted(settings, encryption)) continue;
    if (!withheld.has(path)) {
      throw new PupistryError(
        `${excerpt(path)} is public, so it cannot be decrypted, and nodes would read its ciphertext.`,
        {
          advice: 'Take it out of build.hieracrypt_public.',
        },
      );
    }
    encrypted.set(path, { encryption, content });
  }
  return encrypted;
}

async function readStored(
  control: ControlFiles,
  paths: readonly string[],
): Promise<Map<string, StoredSecret>> {
  if (paths.length > SECRET_LIMITS.files)
    throw new PupistryError(`There are more than ${SECRET_LIMITS.files} secrets in ${SECRETS_DIRECTORY}/.`, {
      advice: '"pupistry secrets list" says which of them nothing uses.',
    });
  const contents = await control.read(paths, SECRET_LIMITS.fileBytes);
  return new Map(
    paths.map((path, position) =>
      withPlace(path, () => {
        const [key, content] = [keyOfPath(path), contents[position] as Buffer];
        if (key !== undefined) return [key, { header: readHeader(content), content }] as const;
        throw new PupistryError('no key has a file of this name.', {
          advice: 'Give it back the name that "pupistry secrets" gave it, or delete it.',
        });
      }),
    ),
  );
}
