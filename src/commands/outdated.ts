import { ExitCode } from '../basics/errors.js';
import { plural } from '../basics/text.js';
import { PupistryCommand, environmentsFlag, jsonFlag } from '../cli/command.js';

export default class Outdated extends PupistryCommand {
  static override summary = 'List pinned modules that have a newer version, and unmet dependencies.';
  static override description =
    'It compares the last build with the Forge and the tags of git remotes, and changes nothing. It exits 1 only if something could not be checked.';
  static override examples = [
    '<%= config.bin %> outdated',
    '<%= config.bin %> outdated --environment production --json',
  ];
  static override flags = {
    environment: environmentsFlag('Check only this environment or branch.'),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Outdated);
    const context = await this.loadContext(flags);
    const [{ findOutdated }, { describeOutdated }] = await Promise.all([
      import('../inspect/outdated/outdated.js'),
      import('../inspect/outdated/report.js'),
    ]);
    const report = await findOutdated(context, flags.environment);
    this.report(flags, report, describeOutdated);
    if (report.failures.length === 0) return;
    this.logger.error(`The list is incomplete: ${plural(report.failures.length, 'check')} failed.`);
    this.endWith(ExitCode.failed);
  }
}
