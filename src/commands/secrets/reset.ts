import { jsonFlag } from '../../cli/command.js';
import {
  SecretsCommand,
  dataEnvironmentFlag,
  formatFlag,
  keyArgument,
  makingFlag,
} from '../../cli/secrets-command.js';

export default class SecretsReset extends SecretsCommand {
  static override summary = 'Rotate a secret: replace its values with newly generated ones.';
  static override description =
    'The options come from the Hiera data and --option, and not from the old value.';
  static override examples = ['<%= config.bin %> secrets reset app_db'];
  static override args = { key: keyArgument };
  static override flags = {
    format: formatFlag(
      'Replace only plain (with its hashes), sshkey or wireguard. Default: all that it holds of those.',
    ),
    option: makingFlag,
    environment: dataEnvironmentFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsReset);
    const folder = await this.openFolder(flags, args.key);
    const { resetSecret } = await import('../../build/secret-commands/generate.js');
    await this.reportOutcome(flags, await resetSecret(folder, args.key, flags));
  }
}
