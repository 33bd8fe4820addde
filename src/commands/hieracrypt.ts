import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { PupistryCommand, jsonFlag, repeatable } from '../cli/command.js';

const ACTIONS = ['generate', 'add', 'list', 'explain'];
const insteadOfOthers = (action: string): string[] => ACTIONS.filter((other) => other !== action);

export default class Hieracrypt extends PupistryCommand {
  static override summary = 'Enrol nodes for encrypted Hiera data, and see who can read what.';
  static override description =
    'With build.hieracrypt on, each node gets only the data that Hiera reads for it, encrypted to its own key. --list and --explain read the branches of the control repo, as a build would. --generate prints null for a variable that is not a fact, so fill those in yourself. --add writes to hieracrypt/nodes or hieracrypt/groups, which the Ruby gem also reads; otherwise prefer "nodes add".';
  static override usage = [
    'hieracrypt --generate [--hiera FILE] [--environment NAME] [--json]',
    'hieracrypt --add NAME --key FILE [--fact NAME=VALUE]... [--group] [--force] [--json]',
    'hieracrypt (--list | --explain NAME|FILE) [--environment NAME] [--json]',
  ];
  static override examples = [
    { description: 'On a node, print its node file:', command: '<%= config.bin %> hieracrypt --generate' },
    {
      description: 'In a checkout of the control repo, write one:',
      command:
        '<%= config.bin %> hieracrypt --add web1 --key web1.pub --fact clientcert=web1.example.com --fact role=web',
    },
    '<%= config.bin %> hieracrypt --add workers --group --key workers.pub --fact role=worker',
    '<%= config.bin %> hieracrypt --list',
    '<%= config.bin %> hieracrypt --explain web1',
    '<%= config.bin %> hieracrypt --explain data/roles/db.yaml',
  ];
  static override flags = {
    generate: Flags.boolean({
      description: "Print this node's public key, and the facts that the hierarchy names.",
      exclusive: insteadOfOthers('generate'),
    }),
    hiera: Flags.string({
      description: 'With --generate: a hiera.yaml to use in place of the published one.',
      helpValue: 'FILE',
      dependsOn: ['generate'],
    }),
    add: Flags.string({
      description: 'Write the file of this node into the checkout of the control repo that you are in.',
      helpValue: 'NAME',
      exclusive: [...insteadOfOthers('add'), 'environment'],
      dependsOn: ['key'],
    }),
    key: Flags.string({
      description: 'With --add: an ssh-ed25519 public key, an age recipient or a certificate.',
      helpValue: 'FILE',
      dependsOn: ['add'],
    }),
    fact: Flags.string({
      description: 'With --add: a fact, such as os.family=Debian. May be repeated.',
      helpValue: 'NAME=VALUE',
      ...repeatable,
      dependsOn: ['add'],
    }),
    group: Flags.boolean({
      description: 'With --add: NAME is a group of nodes that share the key.',
      dependsOn: ['add'],
    }),
    force: Flags.boolean({ description: 'With --add: replace an existing file.', dependsOn: ['add'] }),
    list: Flags.boolean({
      description: 'List the nodes and groups, and the files that none of them gets.',
      exclusive: insteadOfOthers('list'),
    }),
    explain: Flags.string({
      description: 'Show the files that a node or group gets, or the nodes that get a file.',
      helpValue: 'NAME|FILE',
      exclusive: insteadOfOthers('explain'),
    }),
    environment: Flags.string({ description: 'Look only at this environment.', helpValue: 'NAME' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Hieracrypt);
    const { environment } = flags;
    if (flags.add !== undefined) {
      const { addReader } = await import('../build/nodes/add.js');
      const added = await addReader(this.logger, {
        kind: flags.group ? 'group' : 'node',
        name: flags.add,
        keyFile: flags.key ?? '',
        facts: flags.fact ?? [],
        force: flags.force,
        directory: process.cwd(),
      });
      return this.report(
        flags,
        added,
        ({ file }) => `Wrote ${printable(file)}. Commit it, then build and push.`,
      );
    }
    if (flags.generate) {
      const context = await this.loadContext(flags);
      const { generateNodeFile } = await import('../agent/hieracrypt/generate.js');
      const generated = await generateNodeFile(context, { environment, hierarchyFile: flags.hiera });
      return this.report(flags, generated, ({ content }) => content.trimEnd());
    }
    if (!flags.list && flags.explain === undefined) {
      throw new UsageError('Give one of --generate, --add, --list and --explain.', {
        advice: '"pupistry hieracrypt --help" describes them.',
      });
    }
    const context = await this.loadContext(flags);
    const { explainAccess, listAccess } = await import('../build/hieracrypt/survey.js');
    const { describeExplanation, describeList } = await import('../build/hieracrypt/describe.js');
    const environments = environment === undefined ? [] : [environment];
    if (flags.explain === undefined)
      this.report(flags, await listAccess(context, environments), describeList);
    else this.report(flags, await explainAccess(context, flags.explain, environments), describeExplanation);
  }
}
