import { Flags } from '@oclif/core';
import { jsonFlag } from '../../cli/command.js';
import { SecretsCommand, dataEnvironmentFlag, keyArgument } from '../../cli/secrets-command.js';

export default class SecretsDelete extends SecretsCommand {
  static override summary = 'Remove a secret from this checkout.';
  static override examples = ['<%= config.bin %> secrets delete old_token'];
  static override args = { key: keyArgument };
  static override flags = {
    force: Flags.boolean({ description: "Remove it even if a node's data names it." }),
    environment: dataEnvironmentFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsDelete);
    const folder = await this.openFolder(flags, args.key);
    const { deleteSecret } = await import('../../build/secret-commands/delete.js');
    const deleted = await deleteSecret(folder, args.key, flags);
    this.report(flags, deleted, ({ file }) => `Removed ${file}. Git's history keeps what was committed.`);
  }
}
