import { SignersCommand, signersFlags } from '../../cli/signers-command.js';

export default class KeysRenew extends SignersCommand {
  static override summary = 'Sign the signers list again, and put it on every channel.';
  static override description =
    'Use it before the list expires, and after a change of signers was cut short.';
  static override examples = [
    '<%= config.bin %> keys renew --expires 365d --sign-with /media/offline/fleet.asc',
  ];
  static override flags = signersFlags;

  async run(): Promise<void> {
    const { flags } = await this.parse(KeysRenew);
    const { renewSigners } = await import('../../release/keys/edit.js');
    await this.changeList(flags, renewSigners);
  }
}
