import { Flags } from '@oclif/core';
import { jsonFlag } from '../../cli/command.js';
import { SecretsCommand } from '../../cli/secrets-command.js';

export default class SecretsRekey extends SecretsCommand {
  static override summary = 'Encrypt every secret to the keys that are now in pupistry/operators.';
  static override description =
    "It says who gains access, and lists what former operators can still read in git's history. No value changes. This needs build.identity.";
  static override examples = ['<%= config.bin %> secrets rekey --dry-run', '<%= config.bin %> secrets rekey'];
  static override flags = {
    'dry-run': Flags.boolean({ description: 'Say who would gain and lose access, and write nothing.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(SecretsRekey);
    const folder = await this.openFolder(flags);
    const { describeRekey, rekeySecrets } = await import('../../build/secret-commands/rekey.js');
    await this.reportOutcome(flags, await rekeySecrets(folder, flags['dry-run'] === true), describeRekey);
  }
}
