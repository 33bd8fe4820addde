import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Encryption, FileDecrypter } from '../../../src/secrets/decrypt/files.js';
import { readOperatorKeys } from '../../../src/workstation/operator-keys.js';
import { testContext } from '../../support/context.js';
import { scratch, writeFiles } from '../../support/scratch.js';

/** Writes each key's type and value, with the bytes of text. */
const DUMP = String.raw`Puppet::Functions.create_function(:dump) do
  def dump(file, values) = File.write(file, JSON.generate(show(values)))
  def show(value)
    case value
    when Hash then value.to_h { |key, item| [key.is_a?(String) ? key : key.inspect, show(item)] }
    when Array then value.map { |item| show(item) }
    when String then value.dup.force_encoding('UTF-8').then { |text| text.valid_encoding? ? text : "hex #{value.unpack1('H*')}" }
    when Puppet::Pops::Types::PSensitiveType::Sensitive then { 'Sensitive' => show(value.unwrap) }
    when Float, Symbol then "#{value.class} #{value}"
    when Integer then value.abs > 2**53 ? "Integer #{value}" : value
    else value
    end
  end
end`;

/** What real Puppet looks up. `files` is an environment, where HERE stands for its path in hiera.yaml. */
export async function lookedUp(files: Record<string, string | Buffer>, keys: string[]) {
  const top = scratch();
  const [root, out] = [join(top, 'site'), join(top, 'out.json')];
  const hiera = String(files['hiera.yaml']).replaceAll('HERE', root);
  const place = hiera.includes(':backends:') ? 'global.yaml' : 'hiera.yaml';
  const rest = Object.fromEntries(Object.entries(files).filter(([name]) => name !== 'hiera.yaml'));
  writeFiles(root, { ...rest, [place]: hiera, 'lib/puppet/functions/dump.rb': DUMP });
  const code = `$who = 'web1' dump('${out}', Hash(${JSON.stringify(keys)}.map |$key| { [$key, lookup($key)] }))`;
  const folders = ['confdir', 'vardir', 'codedir', 'logdir', 'rundir', 'ssldir', 'publicdir'];
  await promisify(execFile)(
    'puppet',
    [
      ...[
        'apply',
        '--environmentpath',
        top,
        '--environment',
        'site',
        '--hiera_config',
        join(root, 'global.yaml'),
      ],
      ...folders.map((name) => `--${name}=${join(top, name)}`),
      ...['--certname', 'web1', '-e', code],
    ],
    { env: process.env },
  );
  return JSON.parse(readFileSync(out, 'utf8'));
}

export function decrypter(build: Record<string, unknown>, encryption: Encryption) {
  const context = testContext({ build });
  const files = new FileDecrypter(context, () => readOperatorKeys(context));
  return async (text: string | Buffer, name = 'data/a.yaml') =>
    (await files.decrypt(Buffer.from(text), name, encryption)).toString();
}
