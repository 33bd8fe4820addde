import { Flags } from '@oclif/core';
import { PupistryCommand, optionalArgument, repeatable } from '../cli/command.js';
import { durationFlag } from '../cli/duration-flag.js';
import { channelFlag, signingFlags } from '../cli/release-flags.js';

export default class Run extends PupistryCommand {
  static override summary = 'Ask nodes to run Puppet once, at their next poll.';
  static override description =
    'With no names and no --where, it asks every node of the channel. Freezes, "disable" and slots still apply.';
  static override usage =
    'run [NODE...] [--where FACT=VALUE]... [--noop] [--wait] [--timeout TIME] [--channel NAME]';
  static override examples = [
    '<%= config.bin %> run web1 web2 --wait',
    '<%= config.bin %> run --where role=web --noop --wait',
    '<%= config.bin %> run --timeout 2h',
  ];
  static override strict = false;
  static override args = {
    node: optionalArgument('The nodes to ask, each of which must be enrolled or report.'),
  };
  static override flags = {
    where: Flags.string({
      description: 'Only nodes whose agent.facts match. May be repeated.',
      helpValue: 'FACT=VALUE',
      ...repeatable,
    }),
    noop: Flags.boolean({ description: 'Have Puppet only say what it would change.' }),
    wait: Flags.boolean({ description: "Print each node's result, and fail unless all of them succeed." }),
    timeout: durationFlag({ description: 'The request lapses, and --wait gives up, after this long (30m).' }),
    channel: channelFlag,
    ...signingFlags,
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Run);
    const context = await this.loadContext(flags);
    const { describeRequested, requestRun } = await import('../release/request-run.js');
    const requested = await requestRun(context, {
      ...flags,
      nodes: argv as string[],
      timeoutSeconds: flags.timeout,
    });
    if (!flags.wait) return this.report(flags, requested, describeRequested);
    this.logger.info(describeRequested(requested));
    const { waitForAnswers } = await import('../fleet/answers.js');
    const { describeAnswers } = await import('../fleet/describe-answers.js');
    const answered = await waitForAnswers(context, requested);
    this.report(flags, answered, describeAnswers);
    this.endWith(answered.wait.exitCode);
  }
}
