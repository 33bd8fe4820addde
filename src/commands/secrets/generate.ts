import { jsonFlag, optionalArgument } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag, formatFlag, makingFlag } from '../../cli/secrets-command.js';

export default class SecretsGenerate extends SecretsCommand {
  static override summary = "Make the secrets that this checkout's data names, and that are missing.";
  static override description = [
    'Each goes to a file in pupistry/secrets, encrypted to pupistry/operators. No value is replaced, and a new key needs no identity.',
    'Options come from the Hiera keys trocla_options and trocla_options::KEY. Each may have an entry for one format, and the more specific option wins. An item of pupistry::secrets, such as {key: backup, length: 24}, wins over both.',
    'A password takes length (default 16), charset (default, alphanumeric, shellsafe, windowssafe, consolesafe, typesafe, hexadecimal or numeric) and profiles (rootpw, mysql or login). "random: false" forbids generating it. After "expires" seconds, "secrets list" marks it as expired.',
    'Of the hashes, bcrypt takes cost (default 12), ssha takes salt, and pgsql takes "encode: md5" with a username, in place of SCRAM. The three formats md5crypt, sha256crypt and sha512crypt need OpenSSL 1.1.1 or later.',
    'An sshkey takes type (rsa by default, ecdsa or ed25519), bits, comment and passphrase. The render of an sshkey or a wireguard key is pubonly or privonly, and that of an x509 is certonly, keyonly or publickeyonly. Certificates are not generated: use "secrets set".',
  ].join('\n\n');
  static override examples = [
    '<%= config.bin %> secrets generate',
    '<%= config.bin %> secrets generate backup --format sshkey --option type=ed25519',
  ];
  static override args = { key: optionalArgument('Make only this one, whether or not the data names it.') };
  static override flags = {
    format: formatFlag('With KEY: the format to make. Default: those that the data names, or else plain.'),
    option: makingFlag,
    environment: dataEnvironmentFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsGenerate);
    const folder = await this.openFolder(flags, args.key);
    const { generateSecrets } = await import('../../build/secret-commands/generate.js');
    await this.reportOutcome(flags, await generateSecrets(folder, args.key, flags));
  }
}
