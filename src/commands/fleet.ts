import { Flags, type Interfaces } from '@oclif/core';
import { ExitCode, UsageError } from '../basics/errors.js';
import { PupistryCommand, environmentsFlag, jsonFlag, optionalArgument, repeatable } from '../cli/command.js';
import { durationFlag } from '../cli/duration-flag.js';
import type { Details } from '../fleet/details.js';
import type { FleetView } from '../fleet/view.js';
import type { Context } from '../settings/context.js';

type FleetFlags = Interfaces.InferredFlags<typeof Fleet.flags & typeof Fleet.baseFlags>;

const FOR_ALL_NODES = ['where', 'channel', 'environment', 'html', 'check', 'wait'] as const;

export default class Fleet extends PupistryCommand {
  static override summary = 'Show every node that reports, or wait until a release is applied.';
  static override description =
    "Each node is current, behind, failed, disabled or silent. Nodes report when agent.reports is true. Enrolled nodes sign their reports; any node can forge the others. With a name, it shows that node's last 20 runs, and their errors if build.identity opens them.";
  static override usage = [
    'fleet [--where FACT=VALUE]... [--channel NAME] [--environment NAME]... [--grace TIME] [--html FILE] [--errors] [--json]',
    'fleet NODE [--grace TIME] [--json]',
    'fleet --shared [NODE] [--channel NAME] [--environment NAME] [--json]',
    'fleet --check [the flags above]',
    'fleet --wait [--timeout TIME] [--tolerate NODES] [--allow-empty] [the flags above]',
    'fleet --forget (NODE... | --older-than TIME) [--dry-run] [--json]',
  ];
  static override examples = [
    '<%= config.bin %> fleet',
    '<%= config.bin %> fleet web1',
    '<%= config.bin %> fleet --where role=web --json',
    '<%= config.bin %> fleet --html fleet.html',
    '<%= config.bin %> fleet --shared',
    '<%= config.bin %> fleet --check',
    '<%= config.bin %> fleet --wait --timeout 20m --tolerate 1%',
    '<%= config.bin %> fleet --forget web1 web2',
    '<%= config.bin %> fleet --forget --older-than 7d',
  ];
  static override strict = false;
  static override args = {
    node: optionalArgument('The node whose runs to show; or with --forget, the nodes to forget.'),
  };
  static override flags = {
    where: Flags.string({
      description: 'Only nodes that report this fact. May be repeated.',
      helpValue: 'FACT=VALUE',
      ...repeatable,
    }),
    channel: Flags.string({
      description: 'Only the nodes of this channel. Default: all, and with --wait, latest.',
      helpValue: 'NAME',
    }),
    environment: environmentsFlag(
      'Only the nodes of this environment. --wait then follows its code, whatever else is pushed.',
    ),
    grace: durationFlag({
      description:
        "How late a report may be before its node is silent. Default: the node's agent.report_interval plus 10m.",
    }),
    html: Flags.string({ description: 'Write the fleet as one self-contained page.', helpValue: 'FILE' }),
    errors: Flags.boolean({
      description: "Include Puppet's errors with --html, --check or --wait. They may hold secrets.",
      exclusive: ['forget'],
    }),
    json: jsonFlag,
    shared: Flags.boolean({
      description:
        'Show what nodes share under each rule, and what was dropped. With a name, show its values.',
      exclusive: ['where', 'grace', 'html', 'errors', 'check', 'wait', 'forget'],
    }),
    check: Flags.boolean({
      description: 'For monitoring: list only failed and silent nodes, and exit non-zero if there are any.',
      exclusive: ['wait', 'forget'],
    }),
    wait: Flags.boolean({
      description: 'Wait until the targeted nodes have applied the newest release. Fail if they do not.',
      helpGroup: 'WAITING',
    }),
    timeout: durationFlag({
      description: 'Give up after this long (30m).',
      dependsOn: ['wait'],
      helpGroup: 'WAITING',
    }),
    tolerate: Flags.string({
      description: 'Let this many targeted nodes fail or lag, as in 3 or 5%.',
      helpValue: 'NODES',
      dependsOn: ['wait'],
      helpGroup: 'WAITING',
    }),
    'allow-empty': Flags.boolean({
      description:
        'Succeed when nodes report but none is targeted, as a small share of a small fleet can be.',
      dependsOn: ['wait'],
      helpGroup: 'WAITING',
    }),
    forget: Flags.boolean({
      description:
        'Remove the reports of the named nodes and free their slots, or remove reports that are --older-than.',
      exclusive: ['wait', 'where', 'channel', 'environment', 'grace', 'html'],
      helpGroup: 'FORGETTING',
    }),
    'older-than': durationFlag({
      description: 'Forget nodes that have not reported for this long.',
      dependsOn: ['forget'],
      helpGroup: 'FORGETTING',
    }),
    'dry-run': Flags.boolean({
      description: 'Say who would be forgotten.',
      dependsOn: ['forget'],
      helpGroup: 'FORGETTING',
    }),
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Fleet);
    const names = argv as string[];
    if (flags.forget) return this.forget(flags, names);
    if (flags.shared) return this.showShared(flags, names);
    if (names.length > 0) return this.showNode(flags, names);
    if (flags.html !== undefined) await (await import('../fleet/page.js')).checkPageFile(flags.html);
    return flags.wait ? this.wait(flags) : this.show(flags);
  }

  private async showShared(flags: FleetFlags, nodes: string[]): Promise<void> {
    const { surveyShared } = await import('../fleet/shared.js');
    const { describeShared, formatSharedJson } = await import('../fleet/shared-describe.js');
    const options = { nodes, channel: flags.channel, environments: flags.environment };
    const survey = await surveyShared(await this.loadContext(flags), options);
    this.report({}, survey, flags.json ? formatSharedJson : describeShared);
  }

  private async showNode(flags: FleetFlags, [name = '', ...others]: string[]): Promise<void> {
    const advice = 'Add --help to see what the command takes.';
    if (others.length > 0)
      throw new UsageError('Only --forget takes the names of several nodes.', { advice });
    const flag = FOR_ALL_NODES.find((each) => flags[each] !== undefined);
    if (flag !== undefined)
      throw new UsageError(`--${flag} does not go with the name of a node, such as "${name}".`, { advice });
    const { describeNodeRuns, showNode } = await import('../fleet/one-node.js');
    const { formatFleetJson } = await import('../fleet/describe.js');
    const node = await showNode(await this.loadContext(flags), name, { graceSeconds: flags.grace });
    this.report({}, node, flags.json ? formatFleetJson : describeNodeRuns);
  }

  private async show(flags: FleetFlags): Promise<void> {
    const { surveyFleet } = await import('../fleet/survey.js');
    const { describeCheck, describeFleet, describeSummary } = await import('../fleet/describe.js');
    const { exitCodeOfCheck } = await import('../fleet/check.js');
    const { context, details } = await this.prepare(flags);
    const view = await surveyFleet(context, {
      ...flags,
      ...details,
      environments: flags.environment,
      graceSeconds: flags.grace,
    });
    await this.present(
      flags,
      details,
      view,
      flags.check ? describeCheck : flags.html === undefined ? describeFleet : describeSummary,
    );
    if (flags.check) this.endWith(exitCodeOfCheck(view));
    else if (view.channels.some(({ refused }) => refused !== null)) this.endWith(ExitCode.refused);
  }

  private async wait(flags: FleetFlags): Promise<void> {
    const { waitForFleet } = await import('../fleet/wait.js');
    const { describeWait } = await import('../fleet/describe.js');
    const { context, details } = await this.prepare(flags);
    const result = await waitForFleet(context, {
      ...flags,
      ...details,
      environments: flags.environment,
      graceSeconds: flags.grace,
      timeoutSeconds: flags.timeout,
      allowEmpty: flags['allow-empty'],
    });
    await this.present(flags, details, result, describeWait);
    this.endWith(result.wait.exitCode);
  }

  private async forget(flags: FleetFlags, names: string[]): Promise<void> {
    const { describeForgetting, forgetNodes } = await import('../fleet/forget.js');
    const options = { names, olderThanSeconds: flags['older-than'], dryRun: flags['dry-run'] };
    const result = await forgetNodes(await this.loadContext(flags), options);
    this.report(flags, result, describeForgetting);
    for (const name of result.unknown) this.logger.error(`There is no report of a node named ${name}.`);
    if (result.unknown.length > 0) this.endWith(ExitCode.failed);
  }

  private async prepare(flags: FleetFlags): Promise<{ context: Context; details: Details }> {
    const context = await this.loadContext(flags);
    return { context, details: await (await import('../fleet/details.js')).planDetails(context, flags) };
  }

  private async present<T extends FleetView>(
    flags: FleetFlags,
    { extras }: Details,
    view: T,
    describe: (view: T) => string,
  ): Promise<void> {
    const { formatFleetJson } = await import('../fleet/describe.js');
    if (flags.html !== undefined)
      await (await import('../fleet/page.js')).writePage(flags.html, view, extras);
    this.report({}, view, flags.json ? formatFleetJson : describe);
  }
}
