import { jsonFlag, optionalArgument } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag, formatFlag, makingFlag } from '../../cli/secrets-command.js';

export default class SecretsGenerate extends SecretsCommand {
  static override summary = "Make the secrets that this checkout's data names, and that are missing.";
  static override description =
    'Each goes to a file in pupistry/secrets, encrypted to pupistry/operators. No value is replaced, and a new key needs no identity.';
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
