import { Flags } from '@oclif/core';
import { PupistryCommand } from '../cli/command.js';

export default class Setup extends PupistryCommand {
  static override summary = 'Write a commented settings file to fill in.';
  static override description = 'It goes to ~/.pupistry/settings.yaml, or to the file that --config names.';
  static override examples = [
    '<%= config.bin %> setup',
    '<%= config.bin %> setup --config /etc/pupistry/settings.yaml',
  ];
  static override flags = {
    force: Flags.boolean({ description: 'Replace an existing file, keeping a copy of it.' }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Setup);
    const { writeExampleSettings } = await import('../provision/setup.js');
    const file = await writeExampleSettings({ file: flags.config, force: flags.force }, this.logger);
    this.report({}, file, () => `Wrote ${file}. Fill in the store, the key and the control repo.`);
  }
}
