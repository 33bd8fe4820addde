import { PupistryCommand, jsonFlag } from '../../cli/command.js';

export default class NodesList extends PupistryCommand {
  static override summary =
    'Show the nodes and groups of this checkout, and the rules that they share under.';
  static override examples = ['<%= config.bin %> nodes list'];
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(NodesList);
    const { describeNodes, listNodes } = await import('../../build/nodes/list.js');
    this.report(flags, await listNodes(this.logger, process.cwd()), describeNodes);
  }
}
