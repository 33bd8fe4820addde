// All the Connect files of a control repo, and all that they could include, whatever facts a node might have.
import { posix } from 'node:path';
import { type PupistryError, expectedOrThrow } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { MOST_DATA_BYTES } from '../format/data-package.js';
import { CONNECT_BACKENDS, type HieraConfig } from '../hiera/config.js';
import type { FileTree } from '../hiera/file-tree.js';
import { ANY_SURROUNDINGS, type Declared, locate } from '../hiera/location.js';
import { escapeGlob } from '../hiera/pattern.js';
import { HOLE, outline } from '../hiera/template.js';
import { Budget, ConnectError, type Place } from './faults.js';
import { ParsedFiles } from './parsed-files.js';
import { EXTENSION, fixedText, globsFor, isOnTheNode, noSuchFile, pathOf } from './paths.js';
import { review } from './review.js';
import { refuseSecretToken } from './secret-tokens.js';
import { type Import, type Include, flattened } from './syntax.js';
import { unknownNames } from './unknown-names.js';

/** Stands for a part of a path that differs between nodes. It is for private use, so no name has it. */
const ANY = '\u{10fffd}';

export type Backend = (typeof CONNECT_BACKENDS)[keyof typeof CONNECT_BACKENDS];

/** The files of one commit, read when they are first needed. */
export class RepoFiles {
  readonly parsed = new ParsedFiles((file) => this.#contents.get(this.tree.findFile(file) ?? '') as Buffer);
  readonly #contents = new Map<string, Buffer>();

  constructor(
    readonly tree: FileTree,
    private readonly read: (paths: readonly string[], limit: number) => Promise<Buffer[]>,
  ) {}

  has(file: string): boolean {
    return this.#contents.has(this.tree.findFile(file) ?? '');
  }

  /** They must exist. */
  async load(files: readonly string[]): Promise<void> {
    const lacking = files.filter((file) => !this.has(file));
    const sources = [...new Set(lacking.map((file) => this.tree.findFile(file) as string))];
    for (const [position, content] of (await this.read(sources, MOST_DATA_BYTES)).entries())
      this.#contents.set(sources[position] as string, content);
  }
}

export interface Survey {
  faults: PupistryError[];
  /** Likely typos, to which Connect gives no value. Only for our own backend, and when there is no fault. */
  doubts: PupistryError[];
  /** Each file that a path could name, with one place that does. */
  named: Map<string, Place>;
}

export async function surveyConnect(config: HieraConfig, backend: Backend, repo: RepoFiles): Promise<Survey> {
  const isOwn = backend === CONNECT_BACKENDS.own;
  const survey: Survey = { faults: [], doubts: [], named: new Map() };
  const find = (glob: string): string[] =>
    repo.tree.glob(glob.replace(new RegExp(`${ANY}+`, 'gu'), '*')).map((file) => posix.normalize(file));
  const places = config
    .levels()
    .filter((level) => level.backend === backend)
    .flatMap(({ locations }) => locations.flatMap(placeOf));
  const datadirs = [...new Set(places.map(({ datadir }) => datadir))];

  function filesNamedBy(statement: Include | Import, budget: Budget): string[] {
    const expression = pathOf(statement);
    const fixed = fixedText(expression);
    const pieces = expression?.kind === 'text' ? expression.pieces : undefined;
    const path = fixed ?? pieces?.map((piece) => (typeof piece === 'string' ? piece : ANY)).join('');
    const startsAtRoot = !isOwn && statement.kind === 'import';
    if (path === undefined || (!isOwn && isOnTheNode(path))) return [];
    const choices = (startsAtRoot ? [''] : datadirs).map((datadir) =>
      globsFor(statement, path, datadir, budget),
    );
    const found = choices.flatMap((globs) => globs.map(find).find(({ length }) => length > 0) ?? []);
    if (found.length === 0 && fixed !== undefined)
      throw noSuchFile(statement, choices[0]?.map((glob) => glob.replaceAll(ANY, '*')) ?? []);
    for (const file of found) if (!survey.named.has(file)) survey.named.set(file, statement.at);
    // A variable may lead to other files than Connect's.
    return found.filter(
      (file) => fixed !== undefined || (statement.kind === 'include' && file.endsWith(EXTENSION)),
    );
  }

  function attempt(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      survey.faults.push(expectedOrThrow(error));
    }
  }

  const seen = new Set(places.flatMap(({ globs }) => globs.flatMap(find)));
  const imports = new Map<Import, string[]>();
  for (let done = 0; done < seen.size;) {
    const files = [...seen].slice(done);
    done = seen.size;
    await repo.load(files);
    for (const file of files) {
      attempt(() => {
        const [statements, budget] = [repo.parsed.statements(file), new Budget()];
        for (const one of flattened(statements)) {
          if (one.kind !== 'include' && one.kind !== 'import') continue;
          attempt(() => {
            const named = filesNamedBy(one, budget);
            if (one.kind === 'import') imports.set(one, named);
            else for (const included of named) seen.add(included);
          });
        }
        if (isOwn) review(statements);
      });
    }
  }
  const imported = new Set([...imports.values()].flat());
  await repo.load([...imported]);
  for (const file of isOwn ? imported : []) attempt(() => repo.parsed.imported(file));
  if (!isOwn || survey.faults.length > 0) return survey;
  survey.doubts = unknownNames([...seen].map((file) => repo.parsed.statements(file)));
  for (const [{ names }, files] of imports)
    for (const named of names)
      attempt(() => survey.doubts.push(...reviewImported(named, files, repo.parsed)));
  return survey;
}

/** Throws for a fault, and gives the doubts. `files` are those that the import may read. */
function reviewImported(
  { at, key: written }: Import['names'][number],
  files: readonly string[],
  parsed: ParsedFiles,
): ConnectError[] {
  const key = fixedText(written);
  if (key === undefined || files[0] === undefined) return [];
  const hashes = files.map((file) => parsed.imported(file));
  for (const hash of hashes) refuseSecretToken(hash.get(key) ?? null, at);
  if (hashes.some((hash) => hash.has(key))) return [];
  return [new ConnectError(at, `${excerpt(files[0])} has no key ${excerpt(key)}`)];
}

/** None for a place outside the control repo, or one that only Puppet can work out. */
function placeOf(declared: Declared): { datadir: string; globs: string[] }[] {
  const located = (wanted: Declared): ReturnType<typeof locate> => {
    try {
      return locate(wanted, ANY_SURROUNDINGS);
    } catch (error) {
      return void expectedOrThrow(error);
    }
  };
  const { version, datadir: written, kind, extension } = declared;
  const location =
    located(declared) ?? located({ version, datadir: written, kind: 'none', path: '', extension });
  if (location === undefined) return [];
  const [datadir = '', path = ''] = [location.datadir, location.path].map((one) =>
    outline(one).replaceAll(HOLE, ANY),
  );
  const own = (kind === 'glob' ? path : escapeGlob(path)) + (path.endsWith(extension) ? '' : extension);
  // At the root, a file with that extension may be anything.
  const globs = [...(path === '' ? [] : [own]), ...(datadir === '' ? [] : [`**/*${EXTENSION}`])];
  // `nodes/%{host}` would take in every file there.
  const sure = globs.filter((glob) => !glob.endsWith(ANY));
  return [{ datadir, globs: sure.map((glob) => `./${escapeGlob(datadir)}/${glob}`) }];
}
