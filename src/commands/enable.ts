import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Enable extends PupistryCommand {
  static override summary = 'Let this node run again after "disable".';
  static override examples = ['<%= config.bin %> enable'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Enable);
    const context = await this.loadContext(flags);
    const { enableNode } = await import('../agent/controls.js');
    const { describeDisabled } = await import('../agent/describe.js');
    const lifted = await enableNode(context);
    this.report(flags, { wasDisabled: lifted !== null }, () =>
      lifted === null
        ? 'This node was not disabled.'
        : `Enabled. It had been disabled ${describeDisabled(lifted)}`,
    );
  }
}
