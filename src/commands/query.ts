import { Flags } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';
import { channelFlag } from '../cli/release-flags.js';

export default class Query extends PupistryCommand {
  static override summary = 'Ask what the nodes share, as you would ask PuppetDB.';
  static override description =
    'It reads what the rules of pupistry/sharing.yaml share in one environment, verified and filtered as on a node. A question about anything else is an error. If data that it asks about is missing or refused, it prints the rest, names the senders and exits 1.';
  static override examples = [
    `<%= config.bin %> query 'inventory[certname, facts.networking.ip] { facts.role = "web" }'`,
    {
      description: 'What puppetdb_query() gives on one node:',
      command: `<%= config.bin %> query 'resources { type = "Sshkey" }' --node lb1 --json`,
    },
  ];
  static override args = { query: requiredArgument('PQL, or the AST form as JSON.') };
  static override flags = {
    environment: Flags.string({
      description: 'Default: the only one that has enrolled nodes, or else agent.environment.',
      helpValue: 'NAME',
    }),
    channel: channelFlag,
    node: Flags.string({
      description: 'Only what this node, or @group, receives. Default: all that any rule shares.',
      helpValue: 'NAME',
    }),
    'allow-partial': Flags.boolean({ description: 'Exit 0 although some data is missing or was refused.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Query);
    const { describeRows, queryFleet, readQueryArgument, rowsAsJson } = await import('../fleet/query.js');
    const query = readQueryArgument(args.query);
    const { rows, isPartial } = await queryFleet(await this.loadContext(flags), query, flags);
    // `report` would write 1.0 as 1, and round a large integer.
    this.report({}, rows, flags.json ? rowsAsJson : describeRows);
    if (isPartial && !flags['allow-partial']) {
      this.logger.error('The answer is not known to be whole. --allow-partial accepts that.');
      this.endWith(ExitCode.failed);
    }
    if (rows.length === 0 && !isPartial && !flags.json) this.logger.info('Nothing matches.');
  }
}
