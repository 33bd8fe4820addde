import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../../cli/command.js';
import { durationFlag } from '../../cli/duration-flag.js';

export default class KeysGenerate extends PupistryCommand {
  static override summary = 'Make a signing key, and print the settings that use it.';
  static override description =
    'If PUPISTRY_KEY_PASSPHRASE is set, it locks the key. No settings file is needed.';
  static override examples = [
    '<%= config.bin %> keys generate',
    '<%= config.bin %> keys generate --name "Release job" --output release-job.asc --expires 365d',
  ];
  static override flags = {
    output: Flags.string({
      description: 'File for the secret key. Default: ~/.pupistry/signing-key.asc.',
      helpValue: 'FILE',
    }),
    name: Flags.string({
      description: 'Whose key it is, as the history will show.',
      default: 'Pupistry signing key',
    }),
    email: Flags.string({ description: 'Address to go with the name.', helpValue: 'ADDRESS' }),
    expires: durationFlag({ description: 'How long the key lasts. Default: for ever.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(KeysGenerate);
    const { describeGeneratedKey, generateKey } = await import('../../release/keys/generate.js');
    this.report(flags, await generateKey({ ...flags, lifetimeSeconds: flags.expires }), describeGeneratedKey);
  }
}
