import { Flags } from '@oclif/core';
import { ExitCode, UsageError } from '../basics/errors.js';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';

export default class Lookup extends PupistryCommand {
  static override summary = 'Show a Hiera value as a node would see it in the last build.';
  static override description =
    "Puppet looks the key up with the node's file in facts/ and its node file, after the main manifest and the classifier have set their variables. The exit code is 1 if the key is not found.";
  static override examples = [
    '<%= config.bin %> lookup ntp::servers --node web1',
    {
      description: 'Which levels were tried, and which one won:',
      command: '<%= config.bin %> lookup ntp::servers --node web1 --explain',
    },
    '<%= config.bin %> lookup classes --node web1 --merge unique --environment staging',
  ];
  static override args = {
    key: requiredArgument('The key. Dots reach into hashes and arrays.'),
  };
  static override flags = {
    node: Flags.string({
      description: 'A node in facts/ or an enrolled one, by name or certname; or @GROUP.',
      helpValue: 'NAME',
      required: true,
    }),
    environment: Flags.string({
      description: 'Default: agent.environment, else production, else the only one.',
      helpValue: 'NAME',
    }),
    explain: Flags.boolean({ description: 'Show each level that Puppet tried.' }),
    merge: Flags.string({
      description: 'Merge the levels so, whatever lookup_options says.',
      options: ['first', 'unique', 'hash', 'deep'],
    }),
    manifest: Flags.string({
      description: "Take variables from this manifest, not the environment's own.",
      helpValue: 'PATH',
    }),
    'show-data': Flags.boolean({ description: 'Print Sensitive values, and data that HieraCrypt encrypts.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Lookup);
    if (args.key.trim() === '')
      throw new UsageError('The key is empty.', { advice: 'Give one, such as ntp::servers.' });
    const { parseManifestFlags } = await import('../puppet/run-flags.js');
    const [manifest] = parseManifestFlags(flags.manifest === undefined ? [] : [flags.manifest]);
    const context = await this.loadContextOrDefaults(flags);
    const { formatLookup, lookup } = await import('../preview/lookup.js');
    const result = await lookup(context, { ...flags, key: args.key, manifest, showData: flags['show-data'] });
    this.report(flags, result, formatLookup);
    if (result.masked) this.logger.info('Some of it is masked: --show-data shows it.');
    if (result.found) return;
    const hint = flags.explain ? '' : ' --explain shows where Puppet looked.';
    this.logger.error(`${result.node} has no value for ${result.key} in ${result.environment}.${hint}`);
    this.endWith(ExitCode.failed);
  }
}
