// `pupistry lock`
import { existsSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { readUpTo } from '../../basics/bounded-read.js';
import { PupistryError, UsageError, inContext } from '../../basics/errors.js';
import { unlessMissing, writeFileAtomic } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import { formatBytes } from '../../basics/units.js';
import { type UnmetDependency, findUnmetDependencies } from '../../puppet/metadata/dependencies.js';
import type { Puppetfile } from '../../puppetfile/read.js';
import type { Context } from '../../settings/context.js';
import { repairingCache, withCache } from '../../sources/cache-turns.js';
import { GitSources } from '../../sources/git/git-sources.js';
import { findRoot } from '../../sources/git/working-tree/clone.js';
import { withCheckout } from '../../workstation/checkout.js';
import { PuppetfileCache } from '../declarations.js';
import { BuildFindings } from '../findings.js';
import type { HeadSources } from '../heads.js';
import { ModuleSources } from '../module-sources.js';
import { openWorkingTree, realDirectory } from '../working-tree.js';
import { type LockChange, type LockResult, changesBetween } from './changes.js';
import { committedModules } from './committed-modules.js';
import { describeUnmet } from './explain.js';
import { type LibrarianModule, parseLibrarianLock } from './librarian-lock.js';
import { formatLock, parseLock } from './lock-file.js';
import { describeSettled, joinSides, parseSides } from './merge.js';
import { LARGEST_LOCK, LIBRARIAN_LOCK, LOCK_FILE } from './names.js';
import { exclusionsOf, requirersOf } from './obey.js';
import { type PinnedModule, type PinningRequest, pinModules } from './pinning.js';
import { pinsOfLibrarian, pinsOfLock, release } from './starting-pins.js';

const PUPPETFILE = 'Puppetfile';

export interface LockOptions {
  /** In a checkout. */
  directory: string;
  /** By default as the lock has it. */
  dependencies?: boolean | undefined;
  /** The modules whose pins are to move. An empty list means all. */
  update?: readonly string[] | undefined;
}

/** Writes pupistry.lock. After any failure the file is as it was. */
export async function lockModules(context: Context, options: LockOptions): Promise<LockResult> {
  if (!context.settings.build.puppetfile)
    throw new UsageError(
      'build.puppetfile is false, so builds install no modules, and there is nothing to lock.',
    );
  const directory = findPuppetfile(realDirectory(options.directory), context.settings.build.subdirectory);
  const asking = { ...context, offline: false, locking: true };
  return withCache(context, (scratch) =>
    repairingCache(asking, async () => {
      const git = new GitSources(asking, scratch);
      const findings = new BuildFindings(context.log);
      const sources = new ModuleSources(asking, git, findings);
      try {
        return await lockCheckout({ ...context, git, findings }, sources, { ...options, directory });
      } finally {
        findings.logRemarks();
        git.close();
        await sources.close();
      }
    }),
  );
}

/** From here up to the top of the checkout. */
function findPuppetfile(start: string, subdirectory: string | null): string {
  const top = findRoot(start) ?? start;
  for (let directory = start; ; directory = dirname(directory)) {
    if ([subdirectory ?? '', ''].some((folder) => existsSync(join(directory, folder, PUPPETFILE))))
      return directory;
    if (directory === top) break;
  }
  throw new UsageError(`${start} has no Puppetfile.`, {
    advice: 'Run this in a checkout of the control repo.',
  });
}

async function lockCheckout(
  context: HeadSources,
  sources: ModuleSources,
  options: LockOptions,
): Promise<LockResult> {
  const { settings, log, git, findings } = context;
  const [head] = await openWorkingTree({ directory: options.directory, keep: false }, context);
  if (head?.directory === undefined) throw new PupistryError(findings.describeBroken());
  const { branch, tree, directory } = head;
  if ((await tree.findFile(PUPPETFILE)) === undefined)
    throw new UsageError(`${directory} has no Puppetfile, or git ignores it.`);
  const file = join(directory, LOCK_FILE);
  const content = await readLockFile(file);
  const sides = content && parseSides(content);
  const before = sides?.ours ?? (content && parseLock(content));
  const librarians = before ? undefined : await readLockFile(join(directory, LIBRARIAN_LOCK));
  const imported = librarians && parseLibrarianLock(librarians);

  const puppetfile = await new PuppetfileCache(settings, log).of(branch, tree, { locked: true });
  for (const warning of puppetfile.warnings) log.warn(warning);
  const held = sides ? await joinSides(sides, puppetfile) : before;
  const dependencies = options.dependencies ?? held?.dependencies ?? imported !== undefined;
  const start = imported ? pinsOfLibrarian(puppetfile, imported, log) : await pinsOfLock(puppetfile, held);
  const favoured = options.update ? release(start, puppetfile, options.update) : [];
  const request = { head, puppetfile, start, favoured, dependencies };
  const modules = await pinModules(context, sources, request);
  const unmetDependencies = await warnOfUnmet(request, modules, log);
  if (imported) warnOfDepartures(request, modules, log);

  const found = await changesBetween(before?.modules ?? [], modules, (name) =>
    tagOf(name, puppetfile, modules, git),
  );
  const changes = imported ? found.map((change) => sinceLibrarian(change, imported)) : found;
  const text = formatLock({
    dependencies,
    exclusions: dependencies ? exclusionsOf(puppetfile) : [],
    modules,
  });
  // What builds could not read must not replace what they can.
  parseLock(Buffer.from(text));
  // A checkout with CRLF is left as git made it.
  const written = before === undefined || sides !== undefined || formatLock(before) !== text;
  if (written) await writeFileAtomic(content ? realpathSync(file) : file, text);
  for (const sentence of sides ? describeSettled(sides, modules) : []) log.warn(sentence);
  if (sides) log.info(`The conflicts are settled. Review the file, and run "git add ${LOCK_FILE}".`);
  for (const { alarm } of changes) if (alarm) log.warn(`${alarm} Find out why before you commit this.`);
  if (await isIgnored(directory))
    log.warn(`Git ignores ${LOCK_FILE}, so builds will not see it. Run "git add --force ${LOCK_FILE}".`);
  return { file, written, dependencies, modules: modules.length, changes, unmetDependencies };
}

/** From the disk, since git may ignore it. */
async function readLockFile(file: string): Promise<Buffer | undefined> {
  const content = await inContext(`Cannot read ${file}`, unlessMissing(readUpTo(file, LARGEST_LOCK)));
  if (content === undefined || content.length <= LARGEST_LOCK) return content;
  throw new PupistryError(`${file} is larger than ${formatBytes(LARGEST_LOCK)}, the limit for a lock.`);
}

async function tagOf(
  name: string,
  puppetfile: Puppetfile,
  modules: readonly PinnedModule[],
  git: GitSources,
): Promise<string | undefined> {
  const module = puppetfile.modules.find((one) => one.name === name);
  const entry = modules.find((one) => one.name === name)?.entry;
  if (module?.type !== 'git' || entry?.type !== 'git') return undefined;
  const listing = await git.remote(module.source).list();
  const ref = (entry.used ?? entry.declared ?? '').replace(/[~^].*/, '');
  return /^refs\/tags\/(.*)/.exec(listing.find(ref)?.name ?? '')?.[1];
}

async function warnOfUnmet(
  { head, puppetfile, dependencies }: PinningRequest,
  modules: readonly PinnedModule[],
  log: Logger,
): Promise<UnmetDependency[]> {
  const committed = await committedModules(head.tree);
  for (const { name, path } of committed) {
    if (modules.some((module) => module.name === name && requirersOf(module.entry).length > 0))
      log.warn(
        `The dependency ${name} has the name of ${path}. To use that instead, add: mod '${name}', :local => true`,
      );
  }
  const local = puppetfile.modules
    .filter(({ type }) => type === 'local')
    .map(({ name }) => ({ name, metadata: undefined }));
  const excluded = exclusionsOf(puppetfile);
  const unmet = findUnmetDependencies([...modules, ...committed, ...local]).filter(
    ({ reason, dependency }) => reason !== 'notComparable' && !excluded.includes(dependency.toLowerCase()),
  );
  for (const one of unmet) log.warn(describeUnmet(one));
  if (!dependencies && unmet.some(({ reason }) => reason === 'missing'))
    log.info('Add what is missing to the Puppetfile, or run "pupistry lock --dependencies".');
  return unmet;
}

/** Whoever starts from a Puppetfile.lock expects the same modules. */
function warnOfDepartures({ start }: PinningRequest, modules: readonly PinnedModule[], log: Logger): void {
  log.info(`Started from ${LIBRARIAN_LOCK}, which is not read again.`);
  const entries = new Map(modules.map(({ name, entry }) => [name, entry]));
  for (const [name, { release: was }] of start.kept) {
    const entry = entries.get(name);
    const now =
      entry?.type === 'forge'
        ? `is locked at ${entry.version}`
        : 'no metadata.json that is followed needs it';
    if (was !== undefined && (entry?.type !== 'forge' || entry.version !== was.version))
      log.warn(`${LIBRARIAN_LOCK} has ${was.slug} ${was.version}, but ${entry ? 'it ' : ''}${now}.`);
  }
}

/** What Puppetfile.lock had at another version has moved, though it is new to this file. */
function sinceLibrarian(change: LockChange, imported: ReadonlyMap<string, LibrarianModule[]>): LockChange {
  const pins = (imported.get(change.name) ?? []).map(({ options, version }) => options.get('sha') ?? version);
  const [from] = pins;
  return from === undefined || pins.includes(change.to ?? '') ? change : { ...change, change: 'moved', from };
}

async function isIgnored(directory: string): Promise<boolean> {
  if (findRoot(directory) === undefined) return false;
  const args = ['ls-files', '--others', '--ignored', '--exclude-standard', '--', LOCK_FILE];
  // A checkout that git cannot read has been warned of already.
  return (await withCheckout(directory, (git) => git.raw(args)).catch(() => '')) !== '';
}
