import { Flags } from '@oclif/core';
import { PupistryCommand, repeatable } from '../cli/command.js';
import { newNodeFlags, ownTemplates } from '../cli/node-flags.js';

export default class Bootstrap extends PupistryCommand {
  static override summary = 'Print a script that turns a blank machine into a managed node.';
  static override description =
    'Run it once with --publish first: that puts the agent in the store, so that nodes need no npm. The script itself takes --fact and --environment too, so one can serve every role.';
  static override usage = [
    'bootstrap [--json]',
    'bootstrap --publish [--runtime PLATFORM[=FILE]]... [--json]',
    'bootstrap --template NAME [--environment NAME] [--channel NAME] [--fact NAME=VALUE]... [--before-apply FILE] [--adopt] [--format script|cloud-config] [--base64]',
  ];
  static override examples = [
    '<%= config.bin %> bootstrap --publish',
    '<%= config.bin %> bootstrap --publish --runtime linux-x64=node-v24.11.0-linux-x64.tar.gz',
    '<%= config.bin %> bootstrap --template debian --fact role=web > user-data.sh',
    '<%= config.bin %> bootstrap --template ubuntu --adopt | ssh web1 sudo sh',
  ];
  static override flags = {
    ...newNodeFlags,
    adopt: Flags.boolean({
      description: 'For a machine that runs Puppet already: install beside it, and start in noop.',
      dependsOn: ['template'],
    }),
    format: Flags.option({
      description: 'A shell script (the default), or the same wrapped for cloud-init.',
      options: ['script', 'cloud-config'] as const,
      dependsOn: ['template'],
    })(),
    base64: Flags.boolean({ description: 'Encode it, as launch templates want.', dependsOn: ['template'] }),
    publish: Flags.boolean({
      description: 'Put the agent and Node.js in the store.',
      exclusive: ['template'],
    }),
    runtime: Flags.string({
      description:
        'Node.js to publish: linux-x64 or linux-arm64, from a tarball or a binary, or else downloaded. May be repeated, or be "none".',
      helpValue: 'PLATFORM[=FILE]',
      ...repeatable,
      dependsOn: ['publish'],
    }),
    json: Flags.boolean({
      description: 'Print the templates, or what was published, as JSON.',
      exclusive: ['template'],
    }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Bootstrap);
    const { template, fact: facts, 'before-apply': beforeApply } = flags;
    if (flags.publish) {
      const { describePublished, publishAgent } = await import('../provision/bootstrap/publish.js');
      this.report(
        flags,
        await publishAgent(await this.loadContext(flags), flags.runtime ?? []),
        describePublished,
      );
    } else if (template === undefined) {
      const { describeTemplates, listTemplates } = await import('../provision/catalogue.js');
      const { BOOTSTRAP_TEMPLATES } = await import('../provision/bootstrap/assemble.js');
      const templates = await listTemplates(
        BOOTSTRAP_TEMPLATES,
        await ownTemplates(flags.config, this.logger),
      );
      this.report(flags, { templates }, describeTemplates);
    } else {
      const { makeUserData } = await import('../provision/bootstrap/script.js');
      process.stdout.write(
        await makeUserData(await this.loadContext(flags), { ...flags, template, facts, beforeApply }),
      );
    }
  }
}
