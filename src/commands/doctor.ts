import { Flags } from '@oclif/core';
import { singleFile } from '../basics/package-files.js';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import type { ProbeRepos } from '../doctor/control-repo.js';
import type { Decryption } from '../doctor/secrets.js';

export default class Doctor extends PupistryCommand {
  static override summary = 'Check this workstation or node, and say how to fix what is wrong.';
  static override description =
    'It checks settings, file permissions, programs, disk space, the control repo, keys, the store, the clock and the live release. It changes no release and nothing on a node. Warnings leave the exit code at 0.';
  static override examples = [
    '<%= config.bin %> doctor',
    '<%= config.bin %> doctor --json',
    {
      description: 'A machine that both builds and applies:',
      command: '<%= config.bin %> doctor --role node',
    },
  ];
  static override flags = {
    role: Flags.option({
      description:
        'What to check for. Default: workstation if the settings name a control repo or a signing key file.',
      options: ['node', 'workstation'] as const,
    })(),
    channel: Flags.string({ description: 'Use this in place of agent.channel.', helpValue: 'NAME' }),
    environment: Flags.string({ description: 'Use this in place of agent.environment.', helpValue: 'NAME' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Doctor);
    const { diagnose } = await import('../doctor/doctor.js');
    const { describeDiagnosis } = await import('../doctor/describe.js');
    const probe: ProbeRepos = async (context) =>
      (await import('../build/probe-repos.js')).probeRepos(context);
    const loadDecryption = async (): Promise<Decryption> =>
      (await import('../build/probe-decryption.js')).decryption;
    const builder = singleFile() ? {} : { probeRepos: probe, loadDecryption };
    const diagnosis = await diagnose({ ...flags, ...builder }, this.logger);
    this.report(flags, diagnosis, describeDiagnosis);
    this.endWith(diagnosis.exitCode);
  }
}
