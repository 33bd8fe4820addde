import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { PupistryCommand, jsonFlag, optionalArgument } from '../cli/command.js';

export default class Lock extends PupistryCommand {
  static override summary = "Write pupistry.lock, which holds each module's commit or checksum.";
  static override description =
    'Run it in a checkout, and commit the file. Pins stay where they are until their line of the Puppetfile changes, or --update moves them. It settles the conflicts of a merge in the file. With no pupistry.lock yet, it starts from a Puppetfile.lock.';
  static override usage = 'lock [--[no-]dependencies] [--update [MODULE...]] [--json]';
  static override examples = [
    '<%= config.bin %> lock',
    '<%= config.bin %> lock --dependencies',
    '<%= config.bin %> lock --update stdlib apache',
  ];
  static override strict = false;
  static override args = { module: optionalArgument('With --update: the modules to move. Default: all.') };
  static override flags = {
    dependencies: Flags.boolean({
      description:
        'Also lock and install what each metadata.json asks for. The file remembers this until --no-dependencies.',
      allowNo: true,
    }),
    update: Flags.boolean({ description: 'Move pins to the newest that the Puppetfile allows.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Lock);
    const names = argv as string[];
    if (!flags.update && names.length > 0)
      throw new UsageError('Modules can be named only with --update.', {
        advice: 'Run "pupistry lock --help".',
      });
    const context = await this.loadContextOrDefaults(flags);
    const [{ lockModules }, { describeLocked }] = await Promise.all([
      import('../build/lock/lock.js'),
      import('../build/lock/changes.js'),
    ]);
    const result = await lockModules(context, {
      directory: process.cwd(),
      dependencies: flags.dependencies,
      update: flags.update ? names : undefined,
    });
    this.report(flags, result, describeLocked);
  }
}
