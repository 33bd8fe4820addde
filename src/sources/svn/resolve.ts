import { join } from 'node:path';
import pLimit from 'p-limit';
import * as z from 'zod';
import { parseAddress } from '../../basics/address.js';
import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { redactUrls } from '../../basics/redact.js';
import { sha256Schema } from '../../format/names.js';
import type { SvnDeclaration } from '../../puppetfile/declaration.js';
import { archiveContent } from '../archive/module.js';
import { type DownloadSession, notAsLocked, notCached } from '../archive/session.js';
import { localPathOf } from '../local-path.js';
import type { ResolvedModule } from '../resolved-module.js';
import { type SvnTarget, runSvn, svnTarget } from './client.js';
import { packDirectory } from './pack.js';

const PARALLEL_COMMANDS = 4;

const exportSchema = z.object({
  sha256: sha256Schema,
  lastChanged: z.string(),
  /** Digest of what `svn info` said: the repository's identity, the path and the revision. */
  state: z.string(),
  /** Externals can change while the module's own revision does not. */
  hasExternals: z.boolean(),
});

type Export = z.infer<typeof exportSchema>;

/** Keeps each export as a tar archive, so that it is cached, checked and read as downloads are. */
export class SvnSource {
  readonly #limit = pLimit(PARALLEL_COMMANDS);

  constructor(private readonly session: DownloadSession) {}

  async resolve(declaration: SvnDeclaration): Promise<ResolvedModule> {
    const { pin } = declaration;
    const target = svnTarget({ ...declaration, revision: pin?.ref ?? declaration.revision });
    const { url, revision, username, password } = target;
    const label = redactUrls(url);
    const { sha256, lastChanged } = await this.session.once(
      ['svn', url, revision, username, password, pin?.resolved ?? null],
      () => this.#limit(() => this.#find(target, label, pin?.resolved)),
    );
    if (pin !== undefined && sha256 !== pin.resolved)
      throw notAsLocked(`The export of ${label} at r${revision}, with any externals,`, sha256, pin.resolved);
    const fetchAgain = async (): Promise<string> => (await this.#limit(() => this.#update(target))).sha256;
    const content = archiveContent(this.session, { kind: 'svn', label, sha256, fetchAgain });
    return { source: label, ref: declaration.revision, resolved: lastChanged, ...content };
  }

  async #find(target: SvnTarget, label: string, locked?: string): Promise<Export> {
    const { cache, offline } = this.session;
    const known = cache.recall(recordKey(target), exportSchema);
    const cached = known !== undefined && cache.hasArchive(known.sha256) ? known : undefined;
    if (cached !== undefined && cached.sha256 === locked) return cached;
    if (!offline) return this.#update(target, cached);
    if (cached === undefined) throw notCached(label);
    return cached;
  }

  async #update(target: SvnTarget, cached?: Export): Promise<Export> {
    const { cache, log } = this.session;
    const info = await runSvn('info', target, [], log);
    const state = sha256(info);
    if (cached?.state === state && !cached.hasExternals) return cached;

    const field = (name: string): string => new RegExp(`^${name}: (.*)$`, 'm').exec(info)?.[1] ?? '';
    if (field('Node Kind') !== 'directory') {
      throw new PupistryError(`${redactUrls(target.url)} is not a directory, so it cannot be a module.`);
    }
    // The revision that was just described, even if a commit lands meanwhile.
    const fixed = { ...target, url: `${field('URL')}@${field('Revision')}`, revision: null };
    const exported = await cache.withWorkDirectory(async (directory) => {
      const tree = join(directory, 'module');
      // A closing "@" stops svn from reading one in the cache's path as a revision.
      const output = await runSvn('export', fixed, [`${tree}@`], log);
      const hasExternals = /^Fetching external item/m.test(output);
      const isRemote = localPathOf(target.url) === undefined;
      const checked = hasExternals && isRemote ? await this.#exportChecked(fixed, directory) : tree;
      return {
        sha256: await cache.storeArchive(packDirectory(checked)),
        lastChanged: field('Last Changed Rev'),
        state,
        hasExternals,
      };
    });
    cache.remember(recordKey(target), exported);
    return exported;
  }

  /** A server's externals could name a repository on this machine. Only a checkout tells where nested ones led. */
  async #exportChecked(target: SvnTarget, directory: string): Promise<string> {
    const { log } = this.session;
    const [copy, tree] = [join(directory, 'checkout'), join(directory, 'checked')];
    await runSvn('checkout', target, [copy], log);
    const local = { url: copy, revision: null, username: null, password: null };
    const urls = await runSvn('info', local, [], log, [
      '--recursive',
      '--include-externals',
      '--show-item=repos-root-url',
    ]);
    if (
      urls
        .split('\n')
        .map(parseAddress)
        .some((root) => root.kind === 'path' && root.isUrl)
    ) {
      throw new PupistryError(
        `${redactUrls(target.url)} has an external that names a repository on this machine.`,
      );
    }
    await runSvn('export', local, [`${tree}@`], log);
    return tree;
  }
}

function recordKey({ url, revision, username }: SvnTarget): string[] {
  return ['svn', url, revision ?? 'HEAD', username ?? ''];
}
