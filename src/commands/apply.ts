import { Flags } from '@oclif/core';
import type { DaemonFlags } from '../agent/daemon/jobs.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Apply extends PupistryCommand {
  static override summary = "Verify and install this node's release, and run Puppet.";
  static override description =
    'When the store is unreachable or a release is refused, the installed code is still applied, and the exit code says what happened.';
  static override examples = [
    '<%= config.bin %> apply',
    '<%= config.bin %> apply --noop --environment feature_new_motd',
    '<%= config.bin %> apply --minimal --channel canary',
    '<%= config.bin %> apply --daemon',
  ];
  static override flags = {
    noop: Flags.boolean({
      description: 'Install the release, but have Puppet only say what it would change.',
    }),
    force: Flags.boolean({
      description: 'Repair local edits to the installed code, and try a held release again.',
    }),
    minimal: Flags.boolean({ description: 'Run Puppet only if something changed, or the last run failed.' }),
    environment: Flags.string({ description: 'Use this in place of agent.environment.', helpValue: 'NAME' }),
    channel: Flags.string({ description: 'Use this in place of agent.channel.', helpValue: 'NAME' }),
    daemon: Flags.boolean({ description: 'Keep running, and poll every agent.daemon_frequency.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Apply);
    const { noop = false, force = false, minimal = false, environment, channel } = flags;
    const options = { noop, force, minimal, environment, channel };
    if (flags.daemon)
      return this.runAsDaemon({ ...options, config: flags.config, verbose: this.logger.verbose }, flags.json);
    const context = await this.loadContext(flags);
    const { applyOnce } = await import('../agent/apply.js');
    const { describeResult } = await import('../agent/describe.js');
    const { withStopSignal } = await import('../agent/signals.js');
    const result = await withStopSignal((stop) => applyOnce(context, { ...options, stop }));
    this.report(flags, result, describeResult);
    this.endWith(result.exitCode);
  }

  /** One line for each run that is news. The daemon reads the settings itself, so that it can stay small. */
  private async runAsDaemon(flags: DaemonFlags, json: boolean): Promise<void> {
    const { runDaemon } = await import('../agent/daemon/daemon.js');
    await runDaemon(flags, this.logger, ({ result, summary }) => {
      process.stdout.write(`${json ? JSON.stringify(result) : summary}\n`);
    });
  }
}
