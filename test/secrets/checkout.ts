// A control repo with operators, in which the real "pupistry secrets" runs.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { secretPath } from '../../src/format/secret.js';
import { parsePrivateKeys } from '../../src/hieracrypt/private-key.js';
import { BIN } from '../support/cli.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';

export function run(program: string, args: string[], input: string | Buffer = '') {
  return execFileSync(program, args, { input, env: process.env, encoding: 'utf8', stdio: 'pipe' });
}

export function newOperator(kind: 'ssh' | 'age', comment = 'someone') {
  const file = join(scratch(), 'key');
  if (kind === 'ssh') run('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', comment, '-f', file]);
  else run('age-keygen', ['-o', file]);
  const line = (
    kind === 'ssh' ? readFileSync(`${file}.pub`, 'utf8') : run('age-keygen', ['-y', file])
  ).trim();
  const recipient = line.split(' ', 2).join(' ');
  return { file, line, recipient, identity: () => parsePrivateKeys(readFileSync(file)) };
}
export type TestOperator = ReturnType<typeof newOperator>;

const HIERA = `version: 5
defaults: {datadir: data, data_hash: yaml_data}
hierarchy:
  - {name: secrets, path: pupistry-secrets.yaml}
  - {name: role, path: "roles/%{facts.role}.yaml"}
  - {name: common, path: common.yaml}
`;

export const token = (format: string, key: string) => `"%{lookup('trocla_lookup::${format}::${key}')}"`;

interface RunOptions {
  as?: TestOperator;
  input?: string | Buffer;
}

/** It has the nodes app1 and db1, whose roles are app and db. Commands have no identity unless given `as`. */
export function secretsCheckout(operators: TestOperator[], files: Record<string, string> = {}) {
  const node = (role: string) => `${newOperator('ssh').line}\n${JSON.stringify({ role })}\n`;
  const repo = gitRepo({
    'hiera.yaml': HIERA,
    'pupistry/nodes/app1': node('app'),
    'pupistry/nodes/db1': node('db'),
    'pupistry/operators': operators.map(({ line }) => `${line}\n`).join(''),
    ...files,
  });
  const write = (changes: Record<string, string | Buffer>) => writeFiles(repo.path, changes);
  const argumentsFor = (args: string[], as?: TestOperator) => {
    const { file } = testContext({ build: { hieracrypt: true, identity: as?.file } });
    return ['secrets', ...args, '--config', file];
  };
  function secrets(args: string[], { as, input = '' }: RunOptions = {}) {
    const options = { cwd: repo.path, env: process.env, input, encoding: 'utf8' } as const;
    const { status, stdout, stderr } = spawnSync(process.execPath, [BIN, ...argumentsFor(args, as)], options);
    return { code: status, stdout, stderr };
  }
  /** For a command that must succeed. */
  function json(args: string[], options?: RunOptions) {
    const { code, stdout, stderr } = secrets([...args, '--json'], options);
    if (code !== 0) throw new Error(`secrets ${args.join(' ')} exited ${code}:\n${stderr}`);
    return JSON.parse(stdout);
  }
  const bytes = (key: string) => readFileSync(join(repo.path, secretPath(key)));
  return {
    ...repo,
    write,
    argumentsFor,
    secrets,
    json,
    bytes,
    setOperators: (now: TestOperator[]) =>
      write({ 'pupistry/operators': now.map(({ line }) => `${line}\n`).join('') }),
    /** By the age command. */
    opened: (key: string, as = operators[0]) => JSON.parse(run('age', ['-d', '-i', as!.file], bytes(key))),
  };
}

/** Debian's trocla, with a store of its own. */
export function newTrocla(moreSettings = '') {
  const directory = scratch();
  const [settings, store] = [join(directory, 'troclarc.yaml'), join(directory, 'store.yaml')];
  const text = `store_options:\n  adapter: :YAML\n  adapter_options:\n    :file: ${store}\n${moreSettings}`;
  writeFiles(directory, { 'troclarc.yaml': text });
  /** Runs Ruby in which `t` is trocla and `input` is given, and returns its last value. */
  function ask(code: string, input: unknown = null) {
    const program = `t = Trocla.new(ARGV[0]); input = JSON.parse(STDIN.read.force_encoding('UTF-8')); puts JSON.generate([begin\n${code}\nend])`;
    return JSON.parse(
      run('ruby', ['-Ku', '-rtrocla', '-rjson', '-e', program, settings], JSON.stringify(input)),
    )[0];
  }
  return { settings, store, ask };
}
