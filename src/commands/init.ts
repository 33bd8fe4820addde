import { printable } from '../basics/printable.js';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';

export default class Init extends PupistryCommand {
  static override summary = 'Start a control repo, with a role, a profile and Hiera data.';
  static override description =
    'It builds without a network and changes nothing on a node. Nothing is committed for you.';
  static override examples = ['<%= config.bin %> init ~/control-repo', '<%= config.bin %> init .'];
  static override args = {
    dir: requiredArgument('A new or empty directory.'),
  };
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Init);
    const { writeControlRepo } = await import('../provision/init.js');
    this.report(flags, await writeControlRepo(args.dir, this.logger), ({ directory }) =>
      [
        `Wrote a control repo to ${printable(directory)}. Next:`,
        '  1. Commit it there: git add --all && git commit --message "Start the control repo"',
        '  2. Run "pupistry setup", and set build.puppetcode to that directory or to its git URL.',
        '  3. Run "pupistry build".',
      ].join('\n'),
    );
  }
}
