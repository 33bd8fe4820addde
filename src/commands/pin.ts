import { PupistryCommand, jsonFlag, optionalArgument } from '../cli/command.js';

export default class Pin extends PupistryCommand {
  static override summary = 'Keep this node on one release, whatever is published.';
  static override description = 'Puppet goes on running. The next "apply" installs the release if need be.';
  static override examples = ['<%= config.bin %> pin', '<%= config.bin %> pin 3f9c2a71'];
  static override args = {
    version: optionalArgument(
      "A version from the channel's history, or its first digits. Default: the one installed.",
    ),
  };
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Pin);
    const context = await this.loadContext(flags);
    const { pinNode } = await import('../agent/pin.js');
    const { version, by, since } = await pinNode(context, args.version);
    this.report(
      flags,
      { pinned: { version, by, since } },
      () => `Pinned to release ${version} until "pupistry unpin".`,
    );
  }
}
