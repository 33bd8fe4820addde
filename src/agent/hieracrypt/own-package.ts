// Finding and opening this node's package.
import { PupistryError, expectedOrThrow } from '../../basics/errors.js';
import { type Cipher, type Reader, addCommand, sameReader } from '../../format/data-package.js';
import { type EnvironmentLayout, isDenied } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { NodeData } from '../../hieracrypt/node-data.js';
import { unpackContent } from '../../hieracrypt/package-content.js';
import type { Settings } from '../../settings/schema.js';
import type { Run } from '../run.js';

export interface SealedPackage extends Reader {
  cipher: Cipher;
  ciphertext: Buffer;
}

export function ownReader({ agent }: Settings): Reader {
  const group = agent.hieracrypt_group;
  return group === null ? { kind: 'node', name: agent.node_name } : { kind: 'group', name: group };
}

/** Undefined only if the settings let this node run without a package. */
export function findOwn<T extends Reader>(run: Run, version: string, packages: readonly T[]): T | undefined {
  const reader = ownReader(run.settings);
  const own = packages.find((candidate) => sameReader(candidate, reader));
  if (own !== undefined) return own;
  const lack = `Release ${shortId(version)} has no HieraCrypt package for ${describe(run)}`;
  if (!run.settings.agent.hieracrypt_optional)
    throw new PupistryError(`${lack}.`, { advice: enrolAdvice(reader) });
  run.log.warn(`${lack}, so Puppet gets only the public data.`);
  return undefined;
}

/** agent.hieracrypt_optional is for nodes that are not enrolled, and this one is. */
export function findDenial(
  settings: Settings,
  version: string,
  layout: EnvironmentLayout,
): PupistryError | undefined {
  if (!isDenied(layout, ownReader(settings))) return undefined;
  return new PupistryError(
    `Release ${shortId(version)} has no HieraCrypt package for ${describe({ settings, environment: layout.name })}: its data needs secrets, and that branch gets none.`,
    { advice: 'Use an environment whose branch is in build.secret_branches.' },
  );
}

export async function openPackage(run: Run, version: string, sealed: SealedPackage): Promise<NodeData> {
  const [{ readHostKeys }, { decrypt }] = await Promise.all([
    import('./host-keys.js'),
    import('../../hieracrypt/cipher.js'),
  ]);
  const failure = `Cannot open the HieraCrypt package of release ${shortId(version)} for ${describe(run)}`;
  const { keys, files } = await readHostKeys(run.settings).catch((cause: unknown) => {
    const expected = expectedOrThrow(cause);
    const advice = expected.advice ?? 'Put the key back, or set agent.host_key to where it is.';
    throw new PupistryError(`${failure}. ${expected.message}`, { advice, cause });
  });
  for (const key of keys.filter(({ cipher }) => cipher === sealed.cipher)) {
    const plaintext = await decrypt(sealed.ciphertext, key, run.home.work);
    if (plaintext !== undefined) return unpackContent(plaintext, sealed);
  }
  throw new PupistryError(`${failure}: it is for another key than the one in ${files}.`, {
    advice:
      sealed.kind === 'group'
        ? `Set agent.host_key to the private half of the key in the file of group ${sealed.name}.`
        : `The host key may have changed. ${enrolAdvice(sealed)}`,
  });
}

export function enrolAdvice(reader: Reader): string {
  return reader.kind === 'group'
    ? `Check agent.hieracrypt_group and the file of group ${reader.name} in the control repo, then build and push.`
    : `Run "pupistry hieracrypt --generate" here, give its output to "${addCommand(reader)} --force --key FILE" in the control repo, with a --fact for each fact that the node's file has, then commit, build and push.`;
}

function describe({ settings, environment }: Pick<Run, 'settings' | 'environment'>): string {
  const { node_name: name, hieracrypt_group: group } = settings.agent;
  return `node ${name}${group === null ? '' : ` of group ${group}`} in environment ${environment}`;
}
