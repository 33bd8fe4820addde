import { credentialsOf, percentDecoded } from '../basics/address.js';
import { decodeLeniently } from '../basics/decode.js';
import type { Logger } from '../basics/log.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import { PUPPETFILE_LIMITS } from '../puppetfile/limits.js';
import type { Puppetfile } from '../puppetfile/read.js';
import type { Settings } from '../settings/schema.js';
import type { Branch } from '../sources/control-branches.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';

const PUPPETFILE = 'Puppetfile';
const URL_IN_TEXT = /\b[a-z][a-z0-9+.-]{0,30}:\/\/[^\s'"]{1,2048}/gi;
/** A shorter one may be a user's name, which is in paths too. In a URL it is left out all the same. */
const SHORTEST_TOKEN = 16;

interface Evaluation extends Puppetfile {
  /** The environment variables that it asked for. None was set. */
  variables: string[];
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

  async of(branch: Branch, tree: CommitTree): Promise<Puppetfile> {
    const file = await tree.findFile(PUPPETFILE);
    if (file === undefined) return { modules: [], warnings: [] };
    const options = {
      fileName: PUPPETFILE,
      environment: { name: branch.environment, branch: branch.name },
      allowedVariables: this.settings.build.puppetfile_env,
      forgeUrl: this.settings.build.forge_url,
    };
    const key = ['puppetfile 2', file.id, options];
    const known = this.evaluations.get(key);
    if (known?.variables.every(isUnset) === true) return known;

    const { readPuppetfile } = await import('../puppetfile/read.js');
    const asked = new Set<string>();
    for (const name of options.allowedVariables) this.log.hide(process.env[name] ?? '');
    const content = await tree.content(file, PUPPETFILE_LIMITS.fileBytes);
    const { modules, warnings } = await readPuppetfile(content, {
      ...options,
      variables: watchedVariables(asked),
    });
    warnings.push(...credentialWarnings(decodeLeniently(content), modules));
    for (const secret of modules.flatMap(secretsOf).filter(({ length }) => length >= SHORTEST_TOKEN))
      for (const form of [secret, percentDecoded(secret)]) this.log.hide(form);
    // What a variable went into may be a secret, so it is never written down.
    if ([...asked].every(isUnset) && modules.flatMap(secretsOf).length === 0)
      this.evaluations.set(key, { modules, warnings, variables: [...asked] });
    return { modules, warnings };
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
function credentialWarnings(text: string, modules: readonly ModuleDeclaration[]): string[] {
  const warning = (line: number, subject: string): string =>
    `${PUPPETFILE}:${line}: ${subject} holds a password or token, and every node gets this file.`;
  const declared = new Set(modules.flatMap(secretsOf));
  const isOther = (secret: string): boolean => !declared.has(secret) && !/[#$%]\{|^%s$/.test(secret);
  const inModules = modules
    .filter((module) => secretsOf(module).some((secret) => text.includes(secret)))
    .map(({ line, name }) => warning(line, `the declaration of ${name}`));
  const elsewhere = text
    .split('\n')
    .flatMap((line, n) =>
      line.match(URL_IN_TEXT)?.flatMap(credentialsOf).some(isOther) ? [warning(n + 1, 'a URL')] : [],
    );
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
