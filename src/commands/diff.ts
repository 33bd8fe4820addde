import { Flags } from '@oclif/core';
import {
  PupistryCommand,
  buildFlag,
  environmentsFlag,
  jsonFlag,
  optionalArgument,
  repeatable,
} from '../cli/command.js';
import { channelFlag, collectFromFlag } from '../cli/release-flags.js';
import type { Report } from '../inspect/diff/report.js';
import type { Style } from '../inspect/diff/style.js';

export default class Diff extends PupistryCommand {
  static override summary = 'Show what a push would change, or compare two releases.';
  static override description =
    'A summary of each environment comes first, then a unified diff. A change that several environments share is shown once. With --catalog, Puppet compiles the nodes in facts/ on both sides, and their resources are compared. The exit code is 0 whether or not anything differs, and 4 if a new catalog fails.';
  static override usage = [
    'diff [FROM] [TO] [--build VERSION] [--channel NAME] [--environment NAME]... [--stat] [--show-data] [--markdown | --json]',
    'diff --catalog [--node NAME]... [--against NAME] [--manifest PATH]... [--collect-from ENVIRONMENT] [the arguments and flags above]',
  ];
  static override examples = [
    { description: 'The last build against the live release:', command: '<%= config.bin %> diff' },
    '<%= config.bin %> diff --stat',
    '<%= config.bin %> diff --environment production',
    { description: 'Two releases:', command: '<%= config.bin %> diff 3f2a91 b07c44' },
    {
      description: 'What promoting a channel would change:',
      command: '<%= config.bin %> diff latest canary',
    },
    { description: 'What would change on each node:', command: '<%= config.bin %> diff --catalog' },
    {
      description: 'What merging a branch would change, as a comment for its pull request:',
      command: '<%= config.bin %> diff --catalog --environment my_branch --against production --markdown',
    },
  ];
  static override args = {
    from: optionalArgument('A channel, or the start of a version. Default: the live release.'),
    to: optionalArgument('The same. Default: the last build.'),
  };
  static override flags = {
    build: buildFlag,
    stat: Flags.boolean({ description: 'List the changed files, or resources, without their lines.' }),
    environment: environmentsFlag('Compare only this environment, in full.'),
    catalog: Flags.boolean({
      description: 'Compare the catalogs of the nodes in facts/, in place of the code.',
    }),
    node: Flags.string({
      description: 'With --catalog: compile only this node. May be repeated.',
      helpValue: 'NAME',
      dependsOn: ['catalog'],
      ...repeatable,
    }),
    against: Flags.string({
      description: 'With --catalog: compare with this environment of the old release, as if merged into it.',
      helpValue: 'NAME',
      dependsOn: ['catalog'],
    }),
    manifest: Flags.string({
      description: 'With --catalog: compile this manifest, as "apply --manifest" does. May be repeated.',
      helpValue: 'PATH',
      dependsOn: ['catalog'],
      ...repeatable,
    }),
    'collect-from': { ...collectFromFlag, dependsOn: ['catalog'] },
    'show-data': Flags.boolean({ description: 'Print the lines of Hiera data that HieraCrypt encrypts.' }),
    channel: channelFlag,
    markdown: Flags.boolean({
      description: 'Print Markdown that fits a comment on a pull request.',
      exclusive: ['json'],
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Diff);
    const context = await this.loadContext(flags);
    const { formatMarkdown, textPieces } = await import('../inspect/diff/report.js');
    const { jsonPieces, printPieces } = await import('../inspect/diff/print.js');
    const { styleFor } = await import('../inspect/diff/style.js');
    const { stat, channel, environment: environments, 'show-data': showData, markdown } = flags;
    const options = { ...args, build: flags.build, stat, channel, environments, showData };
    const style: Style = markdown
      ? styleFor({ isTTY: true }, { NO_COLOR: '1' })
      : styleFor(process.stdout, process.env);
    const format = (report: Report): Iterable<string> =>
      markdown ? [formatMarkdown(report)] : textPieces(report, style);
    const print = (result: unknown, describe: () => Report): Promise<void> =>
      printPieces(process.stdout, flags.json ? jsonPieces(result) : format(describe()));

    if (flags.catalog) {
      const { parseManifestFlags } = await import('../puppet/run-flags.js');
      const { diffCatalogs, exitCodeOf } = await import('../preview/diff/diff-catalogs.js');
      const { catalogReport } = await import('../preview/diff/format.js');
      const manifests = parseManifestFlags(flags.manifest ?? []);
      const diff = await diffCatalogs(context, {
        ...options,
        manifests,
        nodes: flags.node,
        against: flags.against,
        collectFrom: flags['collect-from'],
      });
      await print(diff, () => catalogReport(diff, { stat, style }));
      this.endWith(exitCodeOf(diff));
    } else {
      const { diffReleases } = await import('../inspect/diff/diff-releases.js');
      const { diffReport } = await import('../inspect/diff/format-diff.js');
      const diff = await diffReleases(context, options);
      await print(diff, () => diffReport(diff, { stat, style }));
    }
  }
}
