import { Flags } from '@oclif/core';
import { printableLines } from '../../basics/printable.js';
import { jsonFlag, repeatable } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag, formatFlag, keyArgument } from '../../cli/secrets-command.js';

export default class SecretsGet extends SecretsCommand {
  static override summary = 'Print a secret, followed by a line feed.';
  static override description = 'This needs build.identity.';
  static override examples = [
    '<%= config.bin %> secrets get app_db',
    '<%= config.bin %> secrets get backup --format sshkey --option render=pubonly',
  ];
  static override args = { key: keyArgument };
  static override flags = {
    format: formatFlag('The format to print. Default: plain'),
    option: Flags.string({
      description:
        "An option of the format, such as render=pubonly or cost=10. A hash otherwise has those in Hiera's data. May be repeated.",
      helpValue: 'NAME=VALUE',
      ...repeatable,
    }),
    environment: dataEnvironmentFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsGet);
    const folder = await this.openFolder(flags, args.key);
    const { getSecret } = await import('../../build/secret-commands/get.js');
    const got = await getSecret(folder, args.key, flags);
    this.report(flags, got, ({ value }) => (process.stdout.isTTY ? printableLines(value) : value));
  }
}
