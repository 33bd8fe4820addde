import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Unpin extends PupistryCommand {
  static override summary = 'Let this node follow its channel again after "pin".';
  static override examples = ['<%= config.bin %> unpin'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Unpin);
    const context = await this.loadContext(flags);
    const { unpinNode } = await import('../agent/controls.js');
    const wasPinned = (await unpinNode(context)) !== null;
    this.report(flags, { wasPinned }, () =>
      wasPinned ? 'Unpinned. The next "apply" follows the channel.' : 'This node was not pinned.',
    );
  }
}
