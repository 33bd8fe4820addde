// Flags that the commands which run Puppet have in common.
import { Flags } from '@oclif/core';
import { repeatable } from './command.js';

export const factFlags = {
  fact: Flags.string({
    description: 'Give Puppet a fact, as text. May be repeated.',
    helpValue: 'NAME=VALUE',
    ...repeatable,
  }),
  'facts-file': Flags.string({
    description: 'Give Puppet the facts in a file of YAML, JSON or FACTER_ lines. May be repeated.',
    helpValue: 'FILE',
    ...repeatable,
  }),
};

export const manifestFlag = Flags.string({
  description: 'Apply this manifest of the environment. Repeat it for one Puppet run each, in order.',
  helpValue: 'PATH',
  ...repeatable,
});
