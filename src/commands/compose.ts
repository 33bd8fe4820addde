import { Flags } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Compose extends PupistryCommand {
  static override summary = "Make nodes' and roles' data files from the pieces in pupistry/compose/.";
  static override description =
    'Run it in a checkout of the control repo, and commit the result. "pupistry build" refuses a result that is out of date.';
  static override examples = ['<%= config.bin %> compose', '<%= config.bin %> compose --check'];
  static override flags = {
    check: Flags.boolean({ description: 'Write nothing, and exit 1 if a data file is out of date.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Compose);
    const context = await this.loadContextOrDefaults(flags);
    const { openCheckout } = await import('../build/nodes/checkout.js');
    const { compose, describeCompose } = await import('../compose/compose.js');
    const { root } = await openCheckout(process.cwd());
    const installed = async (): Promise<string[]> =>
      (await import('../build/checkout-modules.js')).modulesOfCheckout(context, root);
    const result = await compose(context, { root, check: flags.check, installed });
    this.report(flags, result, describeCompose);
    if (!flags.check || result.files.every(({ state }) => state === 'unchanged')) return;
    this.logger.error('Composed data is out of date. Run "pupistry compose", and commit the result.');
    this.endWith(ExitCode.failed);
  }
}
