import { credentialsIn, credentialsOf, percentDecoded } from '../basics/address.js';
import { decodeLeniently } from '../basics/decode.js';
import type { Logger } from '../basics/log.js';
import { type ModuleDeclaration, declaredAt } from '../puppetfile/declaration.js';
import { PUPPETFILE_LIMITS } from '../puppetfile/limits.js';
import { SHORTEST_TOKEN, withMaskedSource } from '../puppetfile/masked-source.js';
import type { Puppetfile } from '../puppetfile/read.js';
import type { Settings } from '../settings/schema.js';
import type { Branch } from '../sources/control-branches.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';
import { type FileAnswer, IncludedFiles } from './included-files.js';

const PUPPETFILE = 'Puppetfile';

interface Evaluation extends Puppetfile {
  /** The environment variables that it asked for. None was set. */
  variables: string[];
  /** The paths that it read or tested for. */
  files: FileAnswer[];
}

/** Reads Puppetfiles, and remembers the answers so that most builds never load the Ruby parser. */
export class PuppetfileCache {
  private readonly evaluations: RecordCache<Evaluation>;

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
  ) {
    this.evaluations = new RecordCache(settings);
  }

  async of(branch: Branch, tree: CommitTree, { locked = false } = {}): Promise<Puppetfile> {
    const file = this.settings.build.puppetfile ? await tree.findFile(PUPPETFILE) : undefined;
    if (file === undefined) return { modules: [], warnings: [] };
    const options = {
      fileName: PUPPETFILE,
      environment: { name: branch.environment, branch: branch.name },
      allowedVariables: this.settings.build.puppetfile_env,
      locked,
      forgeUrl: this.settings.build.forge_url,
    };
    const key = ['puppetfile 3', file.id, options];
    const known = this.evaluations.get(key);
    const files = new IncludedFiles(tree);
    if (known?.variables.every(isUnset) === true && (await files.stillGive(known.files))) return known;

    const { readPuppetfile } = await import('../puppetfile/read.js');
    const asked = new Set<string>();
    const content = await tree.content(file, PUPPETFILE_LIMITS.fileBytes);
    const { modules, warnings, exclusions } = await readPuppetfile(content, {
      ...options,
      files,
      variables: watchedVariables(asked),
      log: this.log,
    });
    for (const [name, text] of [[PUPPETFILE, content] as const, ...files.contents])
      warnings.push(...credentialWarnings(name, decodeLeniently(text), modules));
    for (const secret of modules.flatMap(secretsOf).filter(({ length }) => length >= SHORTEST_TOKEN))
      for (const form of [secret, percentDecoded(secret)]) this.log.hide(form);
    // What a variable went into may be a secret, so it is never written down.
    if ([...asked].every(isUnset) && modules.flatMap(secretsOf).length === 0)
      this.evaluations.set(key, {
        modules,
        warnings,
        exclusions,
        variables: [...asked],
        files: files.answers,
      });
    return { modules: modules.map((module) => withMaskedSource(module, [...asked])), warnings, exclusions };
  }
}

/** The declarations that put something into the environment. */
export function isInstalled<T extends Pick<ModuleDeclaration, 'type'>>(
  module: T,
): module is Exclude<T, { type: 'local' }> {
  return module.type !== 'local';
}

function secretsOf(module: ModuleDeclaration): string[] {
  const inUrl = isInstalled(module) ? credentialsOf(module.source) : [];
  return module.type === 'svn' && module.password ? [...inUrl, module.password] : inUrl;
}

/** Of what is written in the file, and does not come from a variable. A comment or a `forge` line counts too. */
function credentialWarnings(file: string, text: string, modules: readonly ModuleDeclaration[]): string[] {
  const warning = (place: string, subject: string): string =>
    `${place}: ${subject} holds a password or token, and every node gets ${place.startsWith(`${file}:`) ? 'this file' : file}.`;
  const declared = new Set(modules.flatMap(secretsOf));
  const isOther = (secret: string): boolean => !declared.has(secret) && !/[#$%]\{|^%s$/.test(secret);
  const inModules = modules
    .filter((module) => secretsOf(module).some((secret) => text.includes(secret)))
    .map((module) => warning(declaredAt(module), `the declaration of ${module.name}`));
  const elsewhere = text
    .split('\n')
    .flatMap((line, n) => (credentialsIn(line).some(isOther) ? [warning(`${file}:${n + 1}`, 'a URL')] : []));
  return [...inModules, ...elsewhere];
}

function isUnset(name: string): boolean {
  return !Object.hasOwn(process.env, name);
}

function watchedVariables(asked: Set<string>): NodeJS.ProcessEnv {
  const note = (name: string | symbol): string | symbol => {
    if (typeof name === 'string') asked.add(name);
    return name;
  };
  return new Proxy(
    { ...process.env },
    {
      get: (variables, name): unknown => Reflect.get(variables, note(name)),
      has: (variables, name) => Reflect.has(variables, note(name)),
      getOwnPropertyDescriptor: (variables, name) => Reflect.getOwnPropertyDescriptor(variables, note(name)),
    },
  );
}
