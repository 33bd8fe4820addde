import { Args, Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import { channelFlag } from '../cli/release-flags.js';

export default class Diff extends PupistryCommand {
  static override summary = 'Show what a push would change, or compare two releases.';
  static override description =
    'A summary of each environment comes first, then a unified diff. A change that several environments share is shown once. The exit code is 0 whether or not anything differs.';
  static override examples = [
    { description: 'The last build against the live release:', command: '<%= config.bin %> diff' },
    '<%= config.bin %> diff --stat',
    '<%= config.bin %> diff --environment production',
    { description: 'Two releases:', command: '<%= config.bin %> diff 3f2a91 b07c44' },
    {
      description: 'What promoting a channel would change:',
      command: '<%= config.bin %> diff latest canary',
    },
  ];
  static override args = {
    from: Args.string({
      description: 'A channel, or the start of a version. Default: the live release.',
      ignoreStdin: true,
    }),
    to: Args.string({ description: 'The same. Default: the last build.', ignoreStdin: true }),
  };
  static override flags = {
    stat: Flags.boolean({ description: 'List the changed files without their lines.' }),
    environment: Flags.string({
      description: 'Compare only this environment, in full. May be repeated.',
      helpValue: 'NAME',
      multiple: true,
      multipleNonGreedy: true,
    }),
    'show-data': Flags.boolean({ description: 'Print the lines of Hiera data that HieraCrypt encrypts.' }),
    channel: channelFlag,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Diff);
    const context = await this.loadContext(flags);
    const { diffReleases } = await import('../release/diff/diff-releases.js');
    const { formatDiff } = await import('../release/diff/format-diff.js');
    const { styleFor } = await import('../release/diff/style.js');
    const { stat, channel, environment: environments, 'show-data': showData } = flags;
    const diff = await diffReleases(context, { ...args, stat, channel, environments, showData });
    const style = styleFor(process.stdout, process.env);
    this.report(flags, diff, () => formatDiff(diff, { stat, style }));
  }
}
