import { requiredArgument } from '../../cli/command.js';
import { expectFlag } from '../../cli/release-flags.js';
import { SignersCommand, signersFlags } from '../../cli/signers-command.js';

export default class KeysRemove extends SignersCommand {
  static override summary = 'Take a key out of the signers list.';
  static override description =
    'Channels that it signed last are signed again with the pinned key, so that nodes go on accepting them. It names whatever stays live that the key had signed, and how to undo it.';
  static override examples = [
    '<%= config.bin %> keys remove "Ada Lovelace"',
    '<%= config.bin %> keys remove A5911736962F0145 --sign-with /media/offline/fleet.asc',
  ];
  static override args = {
    key: requiredArgument(
      'A name as "keys list" shows it, a fingerprint, its last 8 or more digits, or a key file.',
    ),
  };
  static override flags = { ...signersFlags, expect: expectFlag };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(KeysRemove);
    const { removeSigner } = await import('../../release/keys/edit.js');
    await this.changeList(flags, (context, options) => removeSigner(context, args.key, options));
  }
}
