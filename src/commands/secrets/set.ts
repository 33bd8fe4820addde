import { Flags } from '@oclif/core';
import { UsageError } from '../../basics/errors.js';
import { jsonFlag } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag, formatFlag, keyArgument } from '../../cli/secrets-command.js';

export default class SecretsSet extends SecretsCommand {
  static override summary = 'Store a secret whose value comes from stdin.';
  static override description = [
    'One line ending at the end is dropped. On a terminal the value is asked for twice, and is not shown. It must be UTF-8 text, so pipe binary data through base64.',
    'For sshkey, give a private key, followed by its public line if it has a passphrase. For wireguard, give what "wg genkey" prints. For x509, give a certificate and any chain, with or without the private key. A hash is delivered as you give it, whatever its options say.',
  ].join('\n\n');
  static override examples = [
    '<%= config.bin %> secrets set api_token',
    'cat www.key www.crt | <%= config.bin %> secrets set www --format x509',
  ];
  static override args = { key: keyArgument };
  static override flags = {
    format: formatFlag('The format that the value is in. Default: plain'),
    force: Flags.boolean({
      description: 'Replace an existing value. A new password drops the hashes of the old one.',
    }),
    environment: dataEnvironmentFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsSet).catch((error: unknown) => {
      // oclif's message would repeat the word, which is likely to be the value.
      const { args: words, flags: unknown } = error as { args?: unknown; flags?: unknown };
      if (![words ?? unknown].flat().some((word) => typeof word === 'string')) throw error;
      throw new UsageError(
        '"secrets set" takes one KEY and the flags that --help shows, and never a value.',
        {
          advice:
            'Pipe the value in, or type it when asked. If you gave it here, your shell may have kept it.',
        },
      );
    });
    const folder = await this.openFolder(flags, args.key);
    const { setSecret } = await import('../../build/secret-commands/set.js');
    await this.reportOutcome(flags, await setSecret(folder, args.key, process.stdin, flags));
  }
}
