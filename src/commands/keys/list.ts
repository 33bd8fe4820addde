import { PupistryCommand, jsonFlag } from '../../cli/command.js';

export default class KeysList extends PupistryCommand {
  static override summary = 'Show who may publish: pinned keys and the signers list.';
  static override examples = ['<%= config.bin %> keys list'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(KeysList);
    const { describeKeys, listKeys } = await import('../../release/keys/list.js');
    this.report(flags, await listKeys(await this.loadContext(flags)), describeKeys);
  }
}
