import { Flags } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, environmentsFlag, jsonFlag } from '../cli/command.js';

export default class Build extends PupistryCommand {
  static override summary = 'Build the control repo and its modules, ready to push.';
  static override description =
    'Each branch becomes an environment. The release stays in the cache until "pupistry push" publishes it.';
  static override examples = [
    '<%= config.bin %> build',
    '<%= config.bin %> build --environment feature/new-motd',
    '<%= config.bin %> build --from . --environment production',
    '<%= config.bin %> build --keep-going --json',
  ];
  static override flags = {
    environment: environmentsFlag(
      'Build only this environment, and carry the others over from the live release.',
    ),
    from: Flags.string({
      description:
        'Build one environment from this working tree, uncommitted changes included. Pushing it needs --force.',
      helpValue: 'DIR',
      exclusive: ['keep-going'],
    }),
    'keep-going': Flags.boolean({
      description: 'Carry broken environments over from the live release, and exit 1.',
    }),
    channel: Flags.string({
      description:
        'The channel to take carried environments and unchanged HieraCrypt packages from (latest).',
      helpValue: 'NAME',
    }),
    offline: Flags.boolean({ description: 'Take all code from the cache, as it was at the last build.' }),
    reencrypt: Flags.boolean({
      description:
        'Encrypt every HieraCrypt package afresh, and take none from the live release or the cache.',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Build);
    const context = await (flags.from === undefined
      ? this.loadContext(flags)
      : this.loadContextOrDefaults(flags));
    const [{ build }, { describeBuild }, { deferOptimising }] = await Promise.all([
      import('../build/build.js'),
      import('../build/result.js'),
      import('../cli/optimising.js'),
    ]);
    // Encrypting is the one part of a build that is worth optimising from the start.
    if (!context.settings.build.hieracrypt) deferOptimising();
    const { environment: environments, 'keep-going': keepGoing, from, channel, offline, reencrypt } = flags;
    const result = await build(context, { environments, from, keepGoing, channel, offline, reencrypt });
    this.report(flags, result, describeBuild);
    if (result.problems.length > 0) this.endWith(ExitCode.failed);
  }
}
