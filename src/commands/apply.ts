import { Flags } from '@oclif/core';
import type { DaemonFlags } from '../agent/daemon/jobs.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import { splitAtDashes } from '../cli/dashes.js';
import { factFlags, manifestFlag } from '../cli/puppet-flags.js';
import type { LocalApplyOptions } from '../local/apply.js';

export default class Apply extends PupistryCommand {
  static override summary = "Verify and install this node's release, and run Puppet.";
  static override description =
    'When the store is unreachable or a release is refused, the installed code is still applied, and the exit code says what happened. Arguments after -- go to Puppet.';
  static override examples = [
    '<%= config.bin %> apply',
    '<%= config.bin %> apply --noop --environment feature/new-motd',
    '<%= config.bin %> apply --minimal --channel canary',
    '<%= config.bin %> apply --daemon',
    '<%= config.bin %> apply --local . --fact role=web -- --tags nginx',
    '<%= config.bin %> apply --manifest 10-base.pp --manifest 20-app.pp --facts-file /etc/facts.sh',
  ];
  static override flags = {
    noop: Flags.boolean({
      description: 'Install the release, but have Puppet only say what it would change.',
    }),
    force: Flags.boolean({
      description:
        'Repair local edits to the installed code, and try a held release again. With --local, run on a disabled node.',
    }),
    minimal: Flags.boolean({ description: 'Run Puppet only if something changed, or the last run failed.' }),
    environment: Flags.string({ description: 'Use this in place of agent.environment.', helpValue: 'NAME' }),
    channel: Flags.string({ description: 'Use this in place of agent.channel.', helpValue: 'NAME' }),
    daemon: Flags.boolean({ description: 'Keep running, and poll every agent.daemon_frequency.' }),
    local: Flags.string({
      description: 'Apply this working tree in place of a release. It needs no settings file and no store.',
      helpValue: 'DIR',
      exclusive: ['daemon', 'minimal', 'channel'],
    }),
    manifest: manifestFlag,
    ...factFlags,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const [own, puppetArgs] = splitAtDashes(this.argv);
    const { flags } = await this.parse(Apply, own);
    const { noop = false, force = false, minimal = false, environment, channel } = flags;
    const given = {
      manifests: flags.manifest,
      facts: flags.fact,
      factsFiles: flags['facts-file'],
      puppetArgs,
    };
    const options = { noop, force, minimal, environment, channel, ...given };
    if (flags.local !== undefined) return this.runLocally({ ...options, directory: flags.local }, flags);
    if (flags.daemon)
      return this.runAsDaemon({ ...options, config: flags.config, verbose: this.logger.verbose }, flags.json);
    const context = await this.loadContext(flags);
    const { applyOnce } = await import('../agent/apply.js');
    const { describeResult } = await import('../agent/describe.js');
    const { withStopSignal } = await import('../basics/signals.js');
    (await import('../cli/optimising.js')).deferOptimising();
    const result = await withStopSignal((stop) => applyOnce(context, { ...options, stop }));
    this.report(flags, result, describeResult);
    this.endWith(result.exitCode);
  }

  private async runLocally(
    options: LocalApplyOptions,
    flags: { config?: string | undefined; json: boolean },
  ): Promise<void> {
    const { applyLocal } = await import('../local/apply.js');
    const { describeResult } = await import('../agent/describe.js');
    const { withStopSignal } = await import('../basics/signals.js');
    const context = await this.loadContextOrDefaults(flags);
    const result = await withStopSignal((stop) => applyLocal(context, { ...options, stop }));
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
