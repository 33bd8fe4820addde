import { Flags } from '@oclif/core';
import { printable } from '../../basics/printable.js';
import { PupistryCommand, jsonFlag, requiredArgument } from '../../cli/command.js';

export default class NodesRemove extends PupistryCommand {
  static override summary = "Delete a node's or a group's file from this checkout.";
  static override description =
    'It looks in pupistry/ and in hieracrypt/. Each branch has its own node files, and a build names the branches that still have this one.';
  static override examples = [
    '<%= config.bin %> nodes remove web1',
    '<%= config.bin %> nodes remove workers --group',
  ];
  static override args = { name: requiredArgument('A name as "nodes list" shows it.') };
  static override flags = { group: Flags.boolean({ description: 'NAME is a group.' }), json: jsonFlag };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(NodesRemove);
    const { removeReader } = await import('../../build/nodes/remove.js');
    const kind = flags.group || args.name.startsWith('@') ? 'group' : 'node';
    const removed = await removeReader(process.cwd(), { kind, name: args.name.replace(/^@/, '') });
    this.report(
      flags,
      removed,
      ({ files }) =>
        `Deleted ${printable(files.join(' and '))}. Commit that in every branch, then build and push.`,
    );
  }
}
