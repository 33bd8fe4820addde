import { requiredArgument } from '../../cli/command.js';
import { SignersCommand, signersFlags } from '../../cli/signers-command.js';

export default class KeysAdd extends SignersCommand {
  static override summary = "Let another key publish, without changing any node's settings.";
  static override description = 'It joins the signers list, which a pinned key must sign.';
  static override examples = [
    '<%= config.bin %> keys add colleague.pub.asc --sign-with /media/offline/fleet.asc',
  ];
  static override args = {
    key: requiredArgument('A public key file, or a full fingerprint.'),
  };
  static override flags = signersFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(KeysAdd);
    const { addSigner } = await import('../../release/keys/edit.js');
    await this.changeList(flags, (context, options) => addSigner(context, args.key, options));
  }
}
