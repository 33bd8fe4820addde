import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import { everyChannelFlag } from '../cli/release-flags.js';

export default class Verify extends PupistryCommand {
  static override summary = 'Check the signatures and files in the store, as a node would.';
  static override description =
    'It writes nothing to the store, needs no signing key, and exits 3 if any check fails.';
  static override examples = ['<%= config.bin %> verify', '<%= config.bin %> verify --channel latest --json'];
  static override flags = { channel: everyChannelFlag, json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Verify);
    const { describeVerification, verifyStore } = await import('../release/verify.js');
    const result = await verifyStore(await this.loadContext(flags), flags.channel);
    this.report(flags, result, describeVerification);
    if (!result.ok) this.endWith(ExitCode.refused);
  }
}
