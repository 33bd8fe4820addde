import { Flags, type Interfaces } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import type { ListOptions, ListResult } from '../release/keys/signers-list.js';
import type { Context } from '../settings/context.js';
import { PupistryCommand, jsonFlag } from './command.js';
import { durationFlag } from './duration-flag.js';

export const signersFlags = {
  'sign-with': Flags.string({
    description:
      'The pinned key, as a secret key file or a key in gpg, if it is not the one in the settings.',
    helpValue: 'KEY',
  }),
  expires: durationFlag({
    description: 'How long the list lasts; 0 for ever. Default: as long as the last one.',
  }),
  force: Flags.boolean({
    description: 'Sign on top of a list that has expired, or replace one that cannot be verified.',
  }),
  json: jsonFlag,
};

type SignersFlags = Interfaces.InferredFlags<typeof signersFlags> & { config?: string; expect?: string[] };

/** A command that changes the signers list. */
export abstract class SignersCommand extends PupistryCommand {
  protected async changeList(
    flags: SignersFlags,
    change: (context: Context, options: ListOptions) => Promise<ListResult>,
  ): Promise<void> {
    const { describeListResult } = await import('../release/keys/edit.js');
    const { 'sign-with': signWith, expires: lifetimeSeconds, force, expect } = flags;
    const result = await change(await this.loadContext(flags), { signWith, lifetimeSeconds, force, expect });
    this.report(flags, result, describeListResult);
    if (result.refused.length > 0) this.endWith(ExitCode.refused);
  }
}
