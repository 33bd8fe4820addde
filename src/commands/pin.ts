import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { PupistryCommand, jsonFlag, optionalArgument } from '../cli/command.js';

export default class Pin extends PupistryCommand {
  static override summary = 'Keep this node on one release, or have it try another environment for a while.';
  static override description = 'Puppet goes on running. The next "apply" installs the release if need be.';
  static override examples = [
    '<%= config.bin %> pin',
    '<%= config.bin %> pin 3f9c2a71',
    '<%= config.bin %> pin --environment feature/new-motd --for 2h',
  ];
  static override args = {
    version: optionalArgument(
      "A version from the channel's history, or its first digits. Default: the one installed.",
    ),
  };
  static override flags = {
    environment: Flags.string({
      description: "Run this environment in place of the node's own, and follow what is pushed to it.",
      helpValue: 'NAME',
    }),
    for: Flags.string({
      description: 'With --environment: return after this long, such as 30m or 2h, and at most 7d.',
      helpValue: 'TIME',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Pin);
    const { environment, for: duration } = flags;
    if (environment !== undefined || duration !== undefined) {
      if (environment !== undefined && duration !== undefined && args.version === undefined)
        return this.tryEnvironment(flags, { environment, duration });
      throw new UsageError('--environment and --for go together, and take no VERSION.', {
        advice: 'A trial follows its branch, and ends by itself: pupistry pin --environment NAME --for 2h.',
      });
    }
    const context = await this.loadContext(flags);
    const { pinNode } = await import('../agent/pin.js');
    const { version, by, since } = await pinNode(context, args.version);
    this.report(
      flags,
      { pinned: { version, by, since } },
      () => `Pinned to release ${version} until "pupistry unpin".`,
    );
  }

  private async tryEnvironment(
    flags: { config?: string | undefined; json: boolean },
    options: { environment: string; duration: string },
  ): Promise<void> {
    const { startTrial } = await import('../agent/trial.js');
    const { environment, by, since, until } = await startTrial(await this.loadContext(flags), options);
    this.report(
      flags,
      { pinned: { version: null, by, since, environment, until } },
      () => `Trying environment ${environment} from the next run until ${until}, or "pupistry unpin".`,
    );
  }
}
