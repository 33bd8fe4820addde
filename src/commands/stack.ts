import { Flags } from '@oclif/core';
import { PupistryCommand } from '../cli/command.js';

export default class Stack extends PupistryCommand {
  static override summary = 'Print a template that makes the AWS bucket, users and role.';
  static override description =
    'It needs no settings and contacts nothing. Its outputs say what to put in settings.yaml.';
  static override examples = [
    '<%= config.bin %> stack > pupistry.yaml',
    '<%= config.bin %> stack --format terraform > pupistry.tf',
  ];
  static override flags = {
    format: Flags.option({
      description: 'The tool that will make it.',
      options: ['cloudformation', 'terraform'] as const,
      default: 'cloudformation' as const,
    })(),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Stack);
    const { readStack } = await import('../provision/stack.js');
    process.stdout.write(await readStack(flags.format));
  }
}
