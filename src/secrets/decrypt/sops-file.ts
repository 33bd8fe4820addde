// What can be read of a sops file without a key.
import { type Node, isMap, isNode, isScalar } from 'yaml';
import { formatYaml } from '../../basics/yaml-output.js';
import { isFactMap } from '../../facts/facts.js';
import { Source, type Value, standInText } from './source.js';

export const SOPS_START = 'ENC[AES256_GCM,';
export const RESTORE = 'Restore the file from git, and change it only with "sops edit".';
const VALUE = /^ENC\[AES256_GCM,data:([\w+/=]*),iv:[\w+/=]+,tag:[\w+/=]+,type:(\w+)\]$/;
/** sops ends a line at these, and so could find metadata where we see a comment. */
const OTHER_LINE_ENDS = /[\u0085\u2028\u2029]/;
const BY_TYPE: Readonly<Record<string, unknown>> = {
  int: 1,
  // sops calls every number of a JSON file a float, ports too.
  float: 1,
  bool: false,
  time: '2000-01-01T00:00:00Z',
};
/** Hiera refuses any other words in lookup_options. A ciphertext is as long as its plaintext. */
const MERGES: Readonly<Record<number, string>> = { 5: 'first', 6: 'unique' };

export class SopsFile {
  readonly source: Source;
  readonly format: 'json' | 'yaml';
  readonly metadata: Record<string, unknown>;
  /** From the start of the key `sops` to the end of its value. */
  readonly metadataPlace: { start: number; end: number };
  readonly macOffset: number;
  private readonly data: Record<string, unknown>;

  constructor(content: Uint8Array, file: string) {
    const source = (this.source = new Source(content, file, { schema: 'core', resolveKnownTags: false }));
    const { contents } = source.document;
    const pairs = isMap(contents) ? contents.items : [];
    const pair = pairs.find(({ key }) => isScalar(key) && key.value === 'sops');
    if (!isMap(pair?.value) || !pair.value.has('mac'))
      throw source.fault(0, 'it has values of sops, but not the metadata of a YAML or JSON file', RESTORE);
    // sops reads some names in any case, and follows merges and aliases.
    const rival = pairs.find(
      (other) => other !== pair && (!isScalar(other.key) || /^(sops|<<)$/iu.test(other.key.source ?? '')),
    );
    const doubtful = rival === undefined ? source.text.search(OTHER_LINE_ENDS) : offsetsOf(rival.key)[0];
    if (doubtful !== -1) {
      throw source.fault(
        doubtful,
        'sops could take this line for more metadata',
        'With "sops edit", remove any merge at the top, a second key named sops, and Unicode line separators.',
      );
    }
    this.format = source.text.trimStart().startsWith('{') ? 'json' : 'yaml';
    this.metadataPlace = { start: offsetsOf(pair.key)[0], end: offsetsOf(pair.value)[1] };
    this.macOffset = offsetsOf(pair.value.get('mac', true))[0];
    const { sops, ...data } = this.values();
    [this.metadata, this.data] = [sops as Record<string, unknown>, data];
    const damaged = this.scalars().find(({ text }) => text.startsWith(SOPS_START) && !VALUE.test(text));
    if (damaged !== undefined) throw source.fault(damaged.start, 'this encrypted value is damaged', RESTORE);
  }

  /** The values outside the metadata. */
  scalars(): Value[] {
    const { start, end } = this.metadataPlace;
    return this.source
      .scalars()
      .filter((value) => !value.isKey && (value.start < start || value.start >= end));
  }

  standIn(): Buffer {
    const data = standInOf(this.data, []);
    const text =
      this.format === 'json'
        ? JSON.stringify(data, null, 2)
        : formatYaml(data, /[\u007f-\u009f\u2028\u2029]/g);
    return Buffer.from(`${text}\n`);
  }

  private values(): Record<string, unknown> {
    try {
      return this.source.document.toJS({ maxAliasCount: 0 }) as Record<string, unknown>;
    } catch {
      const alias = Math.max(0, this.source.text.search(/(?<=[\s[,])\*\S/));
      throw this.source.fault(alias, 'it has an alias, which sops never writes', RESTORE);
    }
  }
}

function offsetsOf(node: unknown): [number, number] {
  const [start = 0, end = 0] = (isNode(node) ? (node as Node).range : undefined) ?? [];
  return [start, end];
}

function standInOf(value: unknown, path: readonly string[]): unknown {
  // sops writes a list's comments as items.
  if (Array.isArray(value))
    return value.filter((item) => partsOf(item)?.type !== 'comment').map((item) => standInOf(item, path));
  if (isFactMap(value))
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, standInOf(item, [...path, name])]),
    );
  const parts = partsOf(value);
  if (parts === undefined) return value;
  if (path[0] === 'lookup_options') {
    if (path.at(-1) === 'convert_to') return 'Sensitive';
    if (['merge', 'strategy'].includes(path.at(-1) ?? '')) return MERGES[parts.length] ?? 'deep';
  }
  return Object.hasOwn(BY_TYPE, parts.type) ? BY_TYPE[parts.type] : standInText(value as string);
}

function partsOf(value: unknown): { length: number; type: string } | undefined {
  const [, data = '', type] = (typeof value === 'string' ? VALUE.exec(value) : null) ?? [];
  return type === undefined ? undefined : { length: Buffer.byteLength(data, 'base64'), type };
}
