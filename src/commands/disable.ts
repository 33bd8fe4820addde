import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';

export default class Disable extends PupistryCommand {
  static override summary = 'Keep Pupistry from installing anything or running Puppet on this node.';
  static override description =
    'A Puppet run that has already started is left to finish. An operator\'s "apply --noop" still runs, on the installed code.';
  static override examples = [
    '<%= config.bin %> disable "debugging nginx"',
    '<%= config.bin %> disable "database migration" --for 2h',
  ];
  static override args = {
    reason: requiredArgument('Why, for whoever finds it disabled.'),
  };
  static override flags = {
    for: Flags.string({
      description: 'Enable it again after this long, such as 30m, 2h or 7d.',
      helpValue: 'TIME',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Disable);
    const context = await this.loadContext(flags);
    const { disableNode } = await import('../agent/controls.js');
    const disabled = await disableNode(context, { reason: args.reason, duration: flags.for });
    this.report(flags, { disabled }, () => `Disabled until ${disabled.until ?? '"pupistry enable"'}.`);
  }
}
