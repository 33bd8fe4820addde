// Conflicts and unmet dependencies, in words.
import { PupistryError } from '../../basics/errors.js';
import { excerpt, someOf } from '../../basics/text.js';
import type { UnmetDependency } from '../../puppet/metadata/dependencies.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import type { Choice, Conflict, Requirement } from './solve.js';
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

export function describeNeeds(requirements: readonly Requirement[]): string {
  return requirements
    .map(({ by, slug, range }) => `\n  ${chainOf(by)} needs ${slug} ${range ?? '(any version)'}`)
    .join('');
}

export function conflictError(
  { requirements, versions, isPlain }: Conflict,
  { modules }: Puppetfile,
  { origin, kept }: StartingPins,
): PupistryError {
  const { name = '', slug = '' } = requirements[0] ?? {};
  const involved = [name, ...requirements.flatMap(({ by }) => ancestry(by).map(({ first }) => first.name))];
  const held = modules
    .filter((module) => involved.includes(module.name) && kept.get(module.name) !== undefined)
    .filter((module) => module.type !== 'forge' || typeof module.version !== 'string')
    .map((module) => module.name);
  const module = modules.find((one) => one.name === name);
  const offered =
    someOf(
      versions.map((version) => excerpt(version)),
      VERSIONS_SHOWN,
    ) || 'no release of it';
  let supply = `The Forge has ${offered}.`;
  if (module !== undefined && module.type !== 'forge')
    supply = `It comes from ${module.type}, and its metadata.json makes it ${offered}.`;
  else if (held.includes(name)) supply = `${origin} holds it at ${offered}.`;
  else if (typeof module?.version === 'string') supply = '';
  if (!isPlain) supply += ' Those that meet these needs have conflicts of their own.';
  const update =
    held.length > 0
      ? `"pupistry lock --update ${held.join(' ')}" lets pins move. Otherwise change`
      : 'Change';
  return new PupistryError(`No version of ${slug} will do:${describeNeeds(requirements)}\n${supply}`.trim(), {
    advice: `${update} a version in the Puppetfile${requirements.some(({ by }) => by) ? `, or overrule the modules with: exclusion '${slug}'` : '.'}`,
  });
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
