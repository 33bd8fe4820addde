// From a Puppetfile and the pins to keep, to the entries of a lock.
import { PupistryError } from '../../basics/errors.js';
import { settleAll } from '../../basics/tasks.js';
import { compareBytes } from '../../basics/text.js';
import { type Metadata, parseMetadata } from '../../puppet/metadata/metadata.js';
import type { InstalledDeclaration } from '../../puppetfile/declaration.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import { FULL_ID } from '../../sources/git/revisions.js';
import type { ResolvedModule } from '../../sources/resolved-module.js';
import { isInstalled } from '../declarations.js';
import type { Head, HeadSources } from '../heads.js';
import { DEFAULT_REF, type ModuleSources } from '../module-sources.js';
import { ModuleCatalog } from './catalog.js';
import { conflictError, heldBack } from './explain.js';
import type { LockEntry, LockedModule } from './lock-file.js';
import { FLOATING } from './names.js';
import { type Asked, askedBy } from './obey.js';
import { solve } from './solve.js';
import type { StartingPins } from './starting-pins.js';

export interface PinningRequest {
  head: Head;
  puppetfile: Puppetfile;
  start: StartingPins;
  /** The modules that `--update` names. */
  favoured: readonly string[];
  dependencies: boolean;
}

export interface PinnedModule extends LockedModule {
  metadata: Metadata | undefined;
}

interface Fetched {
  module: InstalledDeclaration;
  resolved: ResolvedModule;
  metadata: Metadata | undefined;
}

/** Everything is fetched and opened, so that no lock names what a build would refuse to read. */
export async function pinModules(
  { log, findings }: HeadSources,
  sources: ModuleSources,
  { head: { branch }, puppetfile, start, favoured, dependencies }: PinningRequest,
): Promise<PinnedModule[]> {
  async function fetch(modules: readonly InstalledDeclaration[]): Promise<Fetched[]> {
    const all = await sources.resolve(modules.map((module) => ({ branch, module })));
    const progress = log.progress('Reading modules', modules.length);
    const reading = modules.map((module) =>
      findings.attempt({ branch, module }, async () => {
        const resolved = all.get(module);
        const content = await resolved?.metadata().finally(() => progress.advance());
        const metadata = parseMetadata(content);
        if (content !== undefined && metadata === undefined) {
          const fault = 'its metadata.json is not valid, so its dependencies are not known.';
          if (dependencies)
            throw new PupistryError(fault, { advice: 'Choose a version of it that Puppet can read.' });
          findings.warn({ branch, module }, fault);
        }
        return resolved && { module, resolved, metadata };
      }),
    );
    const fetched = await settleAll(reading).finally(() => progress.finish());
    if (findings.broken.size > 0) throw new PupistryError(findings.describeBroken());
    return fetched.filter((one) => one !== undefined);
  }

  const declared = puppetfile.modules.filter(isInstalled);
  const first = await fetch(
    declared
      .filter(({ type }) => type !== 'forge')
      .map((module) => ({ ...module, pin: start.kept.get(module.name)?.pin })),
  );
  // A build will ask for the revision by its number, which can change what keywords such as $URL$ become.
  const numbered = first.flatMap(({ module, resolved }) =>
    module.type === 'svn' && module.pin === undefined
      ? { ...module, revision: /^r?(\d+)$/i.exec(module.revision ?? '')?.[1] ?? resolved.resolved }
      : [],
  );
  const others = new Map([...first, ...(await fetch(numbered))].map((one) => [one.module.name, one]));

  const catalog = new ModuleCatalog({
    puppetfile,
    kept: start.kept,
    metadata: new Map([...others].map(([name, { metadata }]) => [name, metadata])),
    downloads: await sources.downloadSources(),
    dependencies,
  });
  const choosing = log.progress('Choosing versions', puppetfile.modules.length);
  const solution = await solve(catalog.roots(favoured, choosing), catalog).finally(() => choosing.finish());
  if (!('chosen' in solution)) throw conflictError(solution, { puppetfile, start });
  const choices = [...solution.chosen.values()].filter(({ first }) => catalog.isFromForge(first.name));
  const releases = await fetch(choices.map((choice) => catalog.declarationOf(choice)));
  for (const warning of heldBack(solution, { puppetfile, start })) log.warn(warning);

  const asked = new Map(declared.map((module) => [module.name, askedBy(module)]));
  const named = new Set(puppetfile.modules.map(({ name }) => name));
  const links = solution.requirements.flatMap(({ name, by }) =>
    by && !named.has(name) ? { of: name, by: by.first.name } : [],
  );
  const sorted = (names: string[]): string[] => [...new Set(names)].sort(compareBytes);
  return [...others.values(), ...releases].map((fetched) => {
    const { name } = fetched.module;
    const entry = entryOf(fetched, asked.get(name) ?? { type: 'forge', source: fetched.module.source });
    const needs = sorted(links.filter(({ by }) => by === name).map(({ of }) => of));
    const requirers = sorted(links.filter(({ of }) => of === name).map(({ by }) => by));
    if (needs.length > 0) entry.needs = needs;
    if (requirers.length > 0 && entry.type === 'forge') entry.required_by = requirers;
    return { name, entry, metadata: fetched.metadata };
  });
}

function entryOf({ module, resolved }: Fetched, { source, declared, default_branch }: Asked): LockEntry {
  const sha256 = resolved.sha256 ?? '';
  switch (module.type) {
    case 'git': {
      const asked = { type: module.type, source, declared, default_branch };
      if (declared === FLOATING) return asked;
      const { ref, resolved: commit } = resolved;
      // A whole id that is not the commit's is that of an annotated tag.
      const isPlain =
        ref === (declared ?? DEFAULT_REF) && (!FULL_ID.test(ref) || ref.toLowerCase() === commit);
      return { ...asked, used: isPlain ? undefined : (ref ?? undefined), commit };
    }
    case 'forge':
      return { type: module.type, source, declared, version: resolved.ref ?? '', sha256 };
    case 'tarball':
      return { type: module.type, source, declared, sha256 };
    case 'svn':
      return {
        type: module.type,
        source,
        declared,
        revision: module.pin?.ref ?? module.revision ?? '',
        sha256,
      };
  }
}
