import { Flags } from '@oclif/core';
import { printable } from '../basics/printable.js';
import { PupistryCommand } from '../cli/command.js';
import { newNodeFlags, ownTemplates } from '../cli/node-flags.js';

export default class Packer extends PupistryCommand {
  static override summary =
    'Write a Packer template for an image with Puppet, the agent and your code in it.';
  static override description = 'Puppet runs once while the image is baked, under the host name "packer".';
  static override usage = [
    'packer [--json]',
    'packer --template NAME [--environment NAME] [--channel NAME] [--fact NAME=VALUE]... [--before-apply FILE] [--file FILE]',
  ];
  static override examples = [
    '<%= config.bin %> packer',
    '<%= config.bin %> packer --template aws_debian --fact role=web --file web.pkr.hcl',
  ];
  static override flags = {
    ...newNodeFlags,
    file: Flags.string({
      description: 'Write it here, not to stdout: as JSON if the name ends in .json, and otherwise as HCL2.',
      helpValue: 'FILE',
      dependsOn: ['template'],
    }),
    json: Flags.boolean({ description: 'List the templates as JSON.', exclusive: ['template'] }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Packer);
    const { template, file, fact: facts, 'before-apply': beforeApply } = flags;
    if (template === undefined) {
      const { describeTemplates, listTemplates } = await import('../provision/catalogue.js');
      const { PACKER_TEMPLATES } = await import('../provision/packer/template.js');
      const templates = await listTemplates(PACKER_TEMPLATES, await ownTemplates(flags.config, this.logger));
      return this.report(flags, { templates }, describeTemplates);
    }
    const { makePackerFile, writePackerFile } = await import('../provision/packer/packer.js');
    const [context, options] = [await this.loadContext(flags), { ...flags, template, facts, beforeApply }];
    if (file === undefined) process.stdout.write(await makePackerFile(context, options));
    else
      this.report(
        {},
        await writePackerFile(context, { ...options, file }),
        (path) => `Wrote ${printable(path)}.`,
      );
  }
}
