// `pupistry --help`: the commands, by the job that they do, in the order in which one meets them.
import { Help } from '@oclif/core';

const JOBS = {
  BUILDING: 'build check diff lookup show lock outdated puppetfile compose secrets',
  PUBLISHING: 'push rollout rollback promote freeze thaw channels history verify renew prune deploy',
  'THE FLEET': 'fleet run query nodes',
  'ON A NODE': 'apply status disable enable pin unpin facts render upgrade seal',
  'SETTING UP': 'init setup keys stack bootstrap packer hieracrypt doctor completion',
};

export class RootHelp extends Help {
  override showRootHelp(): Promise<void> {
    const summaryOf = (name: string): string | undefined =>
      this.config.findCommand(name)?.summary ?? this.config.findTopic(name)?.description;
    // A node's agent has only some of the commands.
    const present = new Set(this.config.commandIDs.map((id) => id.split(/[: ]/)[0]));
    const width = Math.max(...[...present].map((name = '') => name.length));
    const sections = Object.entries(JOBS).flatMap(([job, names]) => {
      const rows = names
        .split(' ')
        .filter((name) => present.has(name))
        .map((name) => [name.padEnd(width), summaryOf(name)]);
      return rows.length === 0
        ? []
        : this.section(job, this.renderList(rows, { indentation: 2, spacer: '\n' }));
    });
    this.log(
      [this.formatRoot(), ...sections, 'Run "pupistry COMMAND --help" for its flags and examples.'].join(
        '\n\n',
      ),
    );
    return Promise.resolve();
  }
}
