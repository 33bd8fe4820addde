import { Flags } from '@oclif/core';
import { PupistryCommand, environmentsFlag, jsonFlag, optionalArgument } from '../cli/command.js';

export default class Show extends PupistryCommand {
  static override summary = "List each environment's modules, with their sources and exact versions.";
  static override description =
    'Without VERSION or --channel it shows the last build on this machine, or else the live release.';
  static override examples = [
    '<%= config.bin %> show',
    '<%= config.bin %> show --channel latest --environment production',
    '<%= config.bin %> show 3f2a9c1d --json',
  ];
  static override args = {
    version: optionalArgument('A version or its first digits, or a channel.'),
  };
  static override flags = {
    environment: environmentsFlag('Show only this environment or branch.'),
    channel: Flags.string({ description: "Show this channel's live release.", helpValue: 'NAME' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Show);
    const needsStore = (args.version ?? flags.channel) !== undefined;
    const context = await (needsStore ? this.loadContext(flags) : this.loadContextOrDefaults(flags));
    const { describeRelease, showRelease } = await import('../inspect/show.js');
    const options = { version: args.version, channel: flags.channel, environments: flags.environment };
    this.report(flags, await showRelease(context, options), describeRelease);
  }
}
