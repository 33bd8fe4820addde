import { existsSync } from 'node:fs';
import semver from 'semver';
import { someOf } from '../basics/text.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { type Checklist, type Finding, failed, ok, warning } from './check.js';

export interface Decryption {
  readEyamlKey: (context: Context) => Promise<unknown>;
  sopsVersion: () => Promise<string>;
  oldestSops: string;
  installSops: string;
}

const STAND_INS = 'so builds have stand-ins in place of secrets, and cannot be pushed.';

/** Nothing, for a site that has neither build.secret_branches nor build.decrypt. */
export async function checkSecrets(
  context: Context,
  checklist: Checklist,
  load: () => Promise<Decryption>,
): Promise<void> {
  const { secret_branches: branches, decrypt } = context.settings.build;
  if (branches.length === 0 && decrypt.eyaml === null && !decrypt.sops) return;
  checklist.note('secrets', ...judgeSettings(context.settings));
  if (decrypt.eyaml !== null)
    await checklist.run('secrets', async () => checkEyamlKey(context, await load()));
  if (decrypt.sops) await checklist.run('secrets', async () => checkSops(context.settings, await load()));
}

function judgeSettings({ build }: Settings): Finding[] {
  const { secret_branches: branches, decrypt, identity } = build;
  const findings: Finding[] = [];
  const open = branches.filter((pattern) => /(^|:)\*+$/.test(pattern));
  if (!build.hieracrypt)
    findings.push(
      warning(
        'build.hieracrypt is off, so no secret can reach a node.',
        'Set it to true: see docs/hieracrypt.md.',
      ),
    );
  if (branches.length === 0)
    findings.push(
      warning(`build.secret_branches names no branch, ${STAND_INS}`, 'List your protected branches there.'),
    );
  else if (open.length > 0)
    findings.push(
      warning(
        `build.secret_branches has ${open[0]}, so whoever can push any branch can read its secrets.`,
        'List only protected branches.',
      ),
    );
  // A site with eyaml alone needs no identity.
  if (identity === null && (decrypt.eyaml === null || decrypt.sops))
    findings.push(
      warning(
        `build.identity is not set, ${STAND_INS}`,
        "To publish from here, name an operator's private key file there.",
      ),
    );
  return findings.length > 0 ? findings : [ok(`Secrets are decrypted for ${someOf(branches, 5)}.`)];
}

async function checkEyamlKey({ settings, log }: Context, { readEyamlKey }: Decryption): Promise<Finding[]> {
  const { identity, decrypt } = settings.build;
  if (identity === null && !existsSync(decrypt.eyaml ?? ''))
    return [
      warning(
        `There is no ${decrypt.eyaml} (build.decrypt.eyaml), ${STAND_INS}`,
        'To publish from here, put the key there.',
      ),
    ];
  const findings: Finding[] = [];
  const warn = (message: string): void =>
    void findings.push(warning(message, 'Change its mode, or replace the key.'));
  await readEyamlKey({ settings, log: { ...log, warn } });
  return [...findings, ok(`build.decrypt.eyaml is an RSA key, in ${decrypt.eyaml}.`)];
}

/** Stand-ins need no program. */
async function checkSops(
  { build }: Settings,
  { sopsVersion, oldestSops, installSops }: Decryption,
): Promise<Finding[]> {
  if (build.identity === null) return [];
  const version = semver.coerce(await sopsVersion())?.version;
  if (version === undefined) return [failed('sops does not say what version it is.', installSops)];
  return [
    semver.gte(version, oldestSops)
      ? ok(`sops ${version}.`)
      : failed(`sops ${version} is too old.`, installSops),
  ];
}
