import type { Logger } from '../basics/log.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import { PUPPETFILE_LIMITS } from '../puppetfile/limits.js';
import type { Puppetfile } from '../puppetfile/read.js';
import type { Settings } from '../settings/schema.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { holdsPassword } from '../sources/git/remote-url.js';
import { RecordCache } from '../sources/record-cache.js';
import type { Branch } from './branches.js';

const PUPPETFILE = 'Puppetfile';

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
    const key = ['puppetfile', file.id, options];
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
    for (const module of modules) {
      if (secretsOf(module).some((secret) => content.includes(secret))) {
        warnings.push(
          `${PUPPETFILE}:${module.line}: the declaration of ${module.name} holds a password, and every node gets this file.`,
        );
      }
    }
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
  const url = isInstalled(module) && holdsPassword(module.source) ? [module.source] : [];
  return module.type === 'svn' && module.password ? [...url, module.password] : url;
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
