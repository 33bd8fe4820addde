// Conflicts and unmet dependencies, in words.
import { PupistryError } from '../../basics/errors.js';
import { excerpt, someOf } from '../../basics/text.js';
import type { UnmetDependency } from '../../puppet/metadata/dependencies.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import { type Choice, type Conflict, type Solution, meets, requirementsFor } from './solve.js';
import type { StartingPins } from './starting-pins.js';

const VERSIONS_SHOWN = 8;

/** Such as `Puppetfile -> acme-app 1.0.0 -> acme-web 2.1.0`. */
export function chainOf(choice: Choice | undefined): string {
  return [
    'Puppetfile',
    ...ancestry(choice).map(({ first, version }) => `${first.slug} ${excerpt(version)}`),
  ].join(' -> ');
}

function ancestry(choice: Choice | undefined): Choice[] {
  const chain: Choice[] = [];
  for (let link = choice; link !== undefined; link = link.first.by) chain.unshift(link);
  return chain;
}

/** What the words depend on, besides the conflict itself. */
interface Circumstances {
  puppetfile: Puppetfile;
  start: StartingPins;
}

export function conflictError(conflict: Conflict, circumstances: Circumstances): PupistryError {
  const { requirements } = conflict;
  const { name = '', slug = '' } = requirements[0] ?? {};
  const involved = [name, ...requirements.flatMap(({ by }) => ancestry(by).map(({ first }) => first.name))];
  const held = heldModules(circumstances).filter((one) => involved.includes(one));
  const remedies = [
    held.length > 0 && `let pins move with "pupistry lock --update ${held.join(' ')}"`,
    'change a version in the Puppetfile',
    requirements.some(({ by }) => by) && `add "exclusion '${slug}'" there to ignore what modules need of it`,
  ];
  return new PupistryError(`No version of ${slug} will do:${describeConflict(conflict, circumstances)}`, {
    advice: `You can ${remedies.filter(Boolean).join(', or ')}.`,
  });
}

/** An old release that happens to need little must not slip in unnoticed. */
export function heldBack(
  { chosen, requirements, passedOver }: Solution,
  circumstances: Circumstances,
): string[] {
  return [...chosen].flatMap(([name, { first, version }]) => {
    const passed = passedOver.get(name);
    if (passed === undefined || !meets(passed.version, requirementsFor(first, requirements))) return [];
    const wasLocked = circumstances.start.kept.get(name)?.release?.version === passed.version;
    const reasons = describeConflict(passed.conflict, circumstances);
    return `${first.slug} ${wasLocked ? 'moves to' : 'is held back at'} ${version}, since ${passed.version} leads to a conflict:${reasons}`;
  });
}

/** Indented lines, each after a line break. */
function describeConflict(
  { requirements, versions, isPlain }: Conflict,
  circumstances: Circumstances,
): string {
  const lines = requirements.map(
    ({ by, slug, range }) => `${chainOf(by)} needs ${slug} ${range ?? '(any version)'}`,
  );
  const name = requirements[0]?.name ?? '';
  const module = circumstances.puppetfile.modules.find((one) => one.name === name);
  const offered = excerpt(someOf(versions, VERSIONS_SHOWN)) || 'no release of it';
  if (module !== undefined && module.type !== 'forge')
    lines.push(`It comes from ${module.type}, and counts as ${offered} by its metadata.json.`);
  else if (heldModules(circumstances).includes(name))
    lines.push(`${circumstances.start.origin} holds it at ${offered}.`);
  else if (typeof module?.version !== 'string') lines.push(`The Forge has ${offered}.`);
  if (!isPlain) lines.push('Those that meet these needs have conflicts of their own.');
  return lines.map((line) => `\n  ${line}`).join('');
}

/** The Puppetfile's modules that `--update` could move. */
function heldModules({ puppetfile, start }: Circumstances): string[] {
  return puppetfile.modules
    .filter(
      (module) =>
        start.kept.has(module.name) && (module.type !== 'forge' || typeof module.version !== 'string'),
    )
    .map(({ name }) => name);
}

export function describeUnmet({
  module,
  dependency,
  requirement,
  reason,
  installed,
}: UnmetDependency): string {
  const need = excerpt(`${module} needs ${dependency}${requirement === null ? '' : ` ${requirement}`}`);
  if (reason === 'missing') return `${need}, which is missing.`;
  return `${need}, but gets ${excerpt((reason === 'otherOwner' ? installed?.name : installed?.version) ?? '')}.`;
}
