import { Flags } from '@oclif/core';
import { jsonFlag, requiredArgument } from '../../cli/command.js';
import { SecretsCommand } from '../../cli/secrets-command.js';

export default class SecretsImport extends SecretsCommand {
  static override summary = "Take over the secrets in trocla's YAML store.";
  static override description =
    'Every format keeps its value, salts included. A key that exists is compared, which needs build.identity, and is left as it is. Expired keys are left out. For a store that is encrypted or is not a YAML file, have trocla print it as in the second example, which drops the times of expiry.';
  static override examples = [
    '<%= config.bin %> secrets import /var/lib/trocla/trocla_data.yaml',
    `ruby -rtrocla -ryaml -e 't = Trocla.new(ARGV[0]); puts t.search_key(".").to_h { |k| [k, t.available_format(k).grep_v("_expires").to_h { |f| [f, t.get_password(k, f)] }] }.to_yaml' /etc/troclarc.yaml | pupistry secrets import -`,
  ];
  static override args = { file: requiredArgument("The store's file, or - for stdin.") };
  static override flags = {
    force: Flags.boolean({
      description: 'Replace each secret that differs from the store, with all its formats.',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(SecretsImport);
    const folder = await this.openFolder(flags);
    const { describeImport, importSecrets } = await import('../../build/secret-commands/import.js');
    const imported = await importSecrets(folder, args.file, process.stdin, flags.force === true);
    await this.reportOutcome(flags, imported, describeImport);
  }
}
