import { ExitCode } from '../../basics/errors.js';
import { jsonFlag } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag } from '../../cli/secrets-command.js';

export default class SecretsList extends SecretsCommand {
  static override summary = 'Show which nodes get each secret, and which secrets need attention.';
  static override description =
    'It marks those that are missing, unused, expired, known to a former operator, or in need of "secrets rekey". It needs no identity, and shows no value.';
  static override examples = ['<%= config.bin %> secrets list'];
  static override flags = { environment: dataEnvironmentFlag, json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(SecretsList);
    const folder = await this.openFolder(flags);
    const { describeSecrets, listSecrets } = await import('../../build/secret-commands/list.js');
    const listed = await listSecrets(folder, flags.environment);
    this.report(flags, listed, describeSecrets);
    if (listed.secrets.some(({ error }) => error !== null)) this.endWith(ExitCode.failed);
  }
}
