import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag, optionalArgument, repeatable } from '../cli/command.js';
import { splitAtDashes } from '../cli/dashes.js';
import { durationFlag } from '../cli/duration-flag.js';
import { factFlags, manifestFlag } from '../cli/puppet-flags.js';

export default class Deploy extends PupistryCommand {
  static override summary = 'Send the last build to hosts over ssh, and apply it there.';
  static override description =
    'For hosts that have Puppet and tar but no agent. It needs no store and no key: trust comes from ssh and its host keys. Arguments after -- go to Puppet.';
  static override examples = [
    '<%= config.bin %> deploy root@web1.example.com --environment production --noop',
    '<%= config.bin %> deploy web1 web2 --sudo --fact role=web',
    '<%= config.bin %> deploy --inventory inventory.yaml --all --batch 5',
    '<%= config.bin %> deploy --inventory inventory.yaml --group web -- --tags nginx',
  ];
  static override strict = false;
  static override args = {
    host: optionalArgument('One or more hosts, each as HOST or USER@HOST.'),
  };
  static override flags = {
    inventory: Flags.string({ description: 'Hosts, with their environments and facts.', helpValue: 'FILE' }),
    group: Flags.string({
      description: 'Deploy to this group of the inventory. May be repeated.',
      helpValue: 'NAME',
      ...repeatable,
    }),
    all: Flags.boolean({ description: 'Deploy to every host of the inventory.' }),
    environment: Flags.string({
      description: "Use this in place of the inventory's, or agent.environment.",
      helpValue: 'NAME',
    }),
    sudo: Flags.boolean({ description: 'Run Puppet as root, through sudo.', allowNo: true }),
    noop: Flags.boolean({ description: 'Have Puppet only say what it would change.' }),
    force: Flags.boolean({ description: 'Deploy even to a host that has an agent.' }),
    parallel: Flags.integer({ description: 'Hosts at once (default 10).', helpValue: 'N', min: 1, max: 500 }),
    batch: Flags.integer({
      description: 'Take the hosts in batches of this many, and stop after a batch with a failure.',
      helpValue: 'N',
      min: 1,
    }),
    ...factFlags,
    manifest: manifestFlag,
    timeout: durationFlag({ description: 'Limit for each Puppet run, in place of agent.puppet_timeout.' }),
    'ssh-config': Flags.string({ description: 'Give ssh this file, as "ssh -F" does.', helpValue: 'FILE' }),
    'ssh-option': Flags.string({
      description: 'Give ssh an option, as "ssh -o" does. May be repeated.',
      helpValue: 'NAME=VALUE',
      ...repeatable,
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const [own, puppetArgs] = splitAtDashes(this.argv);
    const { flags, argv } = await this.parse(Deploy, own);
    const context = await this.loadContextOrDefaults(flags);
    const { deploy } = await import('../deploy/deploy.js');
    const { describeDeploy } = await import('../deploy/result.js');
    const { withStopSignal } = await import('../basics/signals.js');
    const options = {
      ...flags,
      hosts: argv as string[],
      groups: flags.group,
      facts: flags.fact,
      factsFiles: flags['facts-file'],
      manifests: flags.manifest,
      timeoutSeconds: flags.timeout,
      sshConfig: flags['ssh-config'],
      sshOptions: flags['ssh-option'],
      puppetArgs,
    };
    const result = await withStopSignal((stop) => deploy(context, { ...options, stop }));
    this.report(flags, result, describeDeploy);
    this.endWith(result.exitCode);
  }
}
