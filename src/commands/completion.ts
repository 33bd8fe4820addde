import { readFile } from 'node:fs/promises';
import { Args, Flags } from '@oclif/core';
import { packageFile } from '../basics/package-files.js';
import { PupistryCommand, repeatable } from '../cli/command.js';

export default class Completion extends PupistryCommand {
  static override summary = 'Print a script that completes commands and flags in your shell.';
  static override description =
    'The script asks pupistry at each press of Tab, so it stays right after an upgrade.';
  static override examples = [
    { description: 'In ~/.bashrc:', command: 'eval "$(<%= config.bin %> completion bash)"' },
    { description: 'In ~/.zshrc, after compinit:', command: 'eval "$(<%= config.bin %> completion zsh)"' },
    {
      description: 'Once, for fish:',
      command: '<%= config.bin %> completion fish > ~/.config/fish/completions/pupistry.fish',
    },
  ];
  static override args = {
    shell: Args.string({
      description: 'The shell to make it for.',
      options: ['bash', 'zsh', 'fish'],
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    // How the scripts ask. Each word has a colon in front, so that none is taken for a flag of this command.
    word: Flags.string({ ...repeatable, hidden: true }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Completion);
    if (flags.word === undefined) {
      process.stdout.write(await readFile(packageFile(`templates/completion/pupistry.${args.shell}`)));
      return;
    }
    const { complete, formatCompletion } = await import('../cli/completion.js');
    const words = flags.word.map((word) => word.slice(1));
    this.report({}, complete(this.config, words), formatCompletion);
  }
}
