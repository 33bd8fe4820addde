import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Seal extends PupistryCommand {
  static override summary = "Forget this node's runs and decrypted data, before its disk becomes an image.";
  static override description =
    'The code and what the node has learnt about trust are kept. Stop the service first. "pupistry packer" runs this for you.';
  static override examples = ['<%= config.bin %> seal'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Seal);
    const { sealNode } = await import('../agent/seal.js');
    this.report(flags, await sealNode(await this.loadContext(flags)), ({ codeKept }) =>
      codeKept
        ? 'Sealed. The installed code is kept.'
        : 'Sealed. The code is unpacked again at the next run.',
    );
  }
}
