// The text of pupistry-secrets.yaml.
import { compareBytes } from '../../basics/text.js';
import { quoted } from '../decrypt/source.js';

/** Hiera has no such function, so it fails with this name in its message. */
const FAILS = "%{this_node_gets_no_such_secret_unless_pupistry_secrets_lists_it('x')}";

/** A lookup of a `barred` name fails, where it would otherwise give empty text. */
export function secretsText(values: ReadonlyMap<string, string>, barred: readonly string[]): Buffer {
  const entries = [
    ...[...values].map(([name, value]) => [name, escaped(value)] as const),
    ...barred.map((name) => [name, FAILS] as const),
  ];
  const lines = entries
    .sort(([one], [other]) => compareBytes(one, other))
    .map(([name, value]) => `${quoted(name)}: ${quoted(value)}\n`);
  return Buffer.from(`# Written by Pupistry for this node.\n${lines.join('') || '{}\n'}`);
}

/** Hiera interpolates whatever it finds in a data file, and at a level of eyaml's decrypts it too. It takes an empty %{} out. */
function escaped(value: string): string {
  return value.replaceAll('%{', "%{literal('%')}{").replaceAll('ENC[', 'ENC%{}[');
}
