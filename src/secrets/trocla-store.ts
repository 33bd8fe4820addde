// Reads the file of trocla's YAML store. No message quotes a value.
import { type Node, isAlias, isMap, isScalar, isSeq } from 'yaml';
import { decodeText } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt, lineAt, lookalikeHint } from '../basics/text.js';
import { aliasTargets, parseYaml } from '../basics/yaml.js';
import { startOf } from '../facts/yaml-values.js';
import { FORMAT_NAME, SECRET_LIMITS } from '../format/secret.js';

const MOST_TOKENS = 1_000_000;
/** In seconds: the end of the year 9999. */
const LATEST_DEADLINE = 253_402_300_799;
const SHAPE =
  'A store maps each key to its formats, as in "db: {plain: VALUE}". Its path is the ":file" of troclarc.yaml.';

export interface StoreEntry {
  key: string;
  /** For messages. */
  line: () => number;
  values: Map<string, Buffer>;
  expires: Date | undefined;
}

export function parseTroclaStore(content: Buffer, file: string): StoreEntry[] {
  const text = decodeText(content, { file, exact: true });
  const complain: (...fault: [offset: number, reason: string, advice: string]) => never = (
    offset,
    reason,
    advice,
  ) => {
    throw new PupistryError(`${file}:${lineAt(text, offset)}: ${reason}.`, { advice });
  };
  // Every value is text, so that a password such as 007 or 1e3 stays as it is.
  const document = parseYaml(
    text,
    { mostTokens: MOST_TOKENS, schema: 'failsafe', resolveKnownTags: false },
    complain,
  );
  const targets = aliasTargets(document);
  const real = (node: unknown): unknown => (isAlias(node) ? targets.get(node) : node);
  const misshapen = (node: unknown, reason: string): never =>
    complain(startOf(node), reason + lookalikeHint(text, lineAt(text, startOf(node))), SHAPE);

  function bytesOf(written: unknown, what: string): Buffer {
    const node = real(written);
    if (!isScalar(node)) return misshapen(written, `${what} is not text`);
    if (node.type === 'PLAIN' && node.tag === undefined && /^(~|null)$/i.test(String(node.value)))
      return Buffer.alloc(0);
    return Buffer.from(String(node.value), /[!:]binary$/.test(node.tag ?? '') ? 'base64' : 'utf8');
  }

  /** Ruby's Rational, or a plain number. */
  function deadlineOf(node: Node, key: string): Date {
    const seconds = isMap(node)
      ? Number(node.get('numerator')) / Number(node.get('denominator'))
      : Number(String(node));
    if (seconds >= 0 && seconds <= LATEST_DEADLINE) return new Date(seconds * 1000);
    return misshapen(node, `the time at which ${key} expires cannot be read`);
  }

  const top = document.contents;
  if (!isMap(top)) return misshapen(top, 'this is not a trocla store, or is an empty one');
  if (
    isMap(top.get('store_options')) &&
    (top.hasIn(['store_options', 'adapter']) || top.hasIn(['store_options', 'adapter_options']))
  )
    misshapen(top, "these are trocla's settings, and not its store");
  if (top.items.length > SECRET_LIMITS.files) misshapen(top, `it has more than ${SECRET_LIMITS.files} keys`);

  const entries = top.items.map((pair): StoreEntry => {
    const key = bytesOf(pair.key, 'a key').toString();
    const [whole, name] = [real(pair.value), excerpt(key, 80)];
    const [formats, deadline] = isSeq(whole) ? whole.items.map(real) : [whole];
    if (!isMap(formats) || formats.items.length > SECRET_LIMITS.formats)
      return misshapen(pair.key, `this key does not have a map of at most ${SECRET_LIMITS.formats} formats`);
    const values = new Map<string, Buffer>();
    for (const item of formats.items) {
      const format = bytesOf(item.key, `a format of ${name}`).toString();
      if (format === '_expires') continue;
      if (!FORMAT_NAME.test(format))
        misshapen(item.key, `${name} has something that is not the name of a format`);
      values.set(format, bytesOf(item.value, `a value of ${name}`));
    }
    const expires = deadline === undefined ? undefined : deadlineOf(deadline as Node, name);
    return { key, line: () => lineAt(text, startOf(pair.key)), values, expires };
  });
  const values = entries.flatMap((entry) => [...entry.values.values()]);
  if (values.length > 0 && values.every(isRsaBlocks)) throw encrypted(file);
  return entries;
}

/** Lines of base64 that come to whole blocks of an RSA key of 1024 bits or more. */
function isRsaBlocks(value: Buffer): boolean {
  const text = value.toString();
  if (text.length < 172 || !/^[A-Za-z0-9+/=\n]+$/.test(text) || /^[0-9a-f\n]+$/.test(text)) return false;
  return text.split(/(?<==)\n/).every((block) => Buffer.from(block, 'base64').length % 64 === 0);
}

/** Has trocla itself print any of its stores in clear. */
export const EXPORT_COMMAND = `ruby -rtrocla -ryaml -e 't = Trocla.new(ARGV[0]); puts t.search_key(".").to_h { |k| [k, t.available_format(k).grep_v("_expires").to_h { |f| [f, t.get_password(k, f)] }] }.to_yaml' /etc/troclarc.yaml | pupistry secrets import -`;

function encrypted(file: string): PupistryError {
  return new PupistryError(
    `${file} seems to be written with "encryption: :ssl", so its values are not the passwords.`,
    {
      advice: `Have trocla decrypt it into a pipe: ${EXPORT_COMMAND}`,
    },
  );
}
