import { parseAddress } from '../basics/address.js';
import { isRange } from '../basics/version-range.js';
import type { ForgeDeclaration, ModuleDeclaration } from './declaration.js';
import { ModuleOptions, type Warn, scalarText } from './module-options.js';
import { VIRTUAL_ENVIRONMENTS, modulePath } from './paths.js';
import { RubyProblem } from './ruby/errors.js';
import { Hash, Str, Sym, type Value, kindOf, truthy } from './ruby/values.js';

type ModuleType = ModuleDeclaration['type'];
type Common = Omit<Extract<ModuleDeclaration, { type: 'local' }>, 'type'>;

export interface ModCall {
  title: string;
  argument: Value;
  line: number;
  /** The environment's virtual directory. */
  root: string;
  moduledir: string;
  locked: boolean;
  warn: Warn;
}

const TITLE = /^(?:(\w+)[-/])?(\w+)$/;
const SEMVER =
  /^(?:(?:0|[1-9]\d*)\.){2}(?:0|[1-9]\d*)(?:-[\dA-Za-z-]+(?:\.[\dA-Za-z-]+)*)?(?:\+[\dA-Za-z-]+(?:\.[\dA-Za-z-]+)*)?$/;
const REF_OPTIONS = ['ref', 'tag', 'commit', 'branch', 'version'];
const TYPELESS_OPTIONS = ['version', 'install_path', 'exclude_spec'];

/** What one `mod` call declares, by r10k's rules. */
export function declarationOf(call: ModCall): ModuleDeclaration {
  const { title, argument, warn } = call;
  const [, owner, name] = TITLE.exec(title) ?? [];
  if (name === undefined) {
    throw new RubyProblem(
      'the name must be "name", "owner/name" or "owner-name"',
      'Each part of a module name has only letters, digits and "_".',
    );
  }
  const options =
    argument instanceof Hash ? ModuleOptions.of(argument, warn) : ModuleOptions.forForge(argument, warn);
  const type = typeOf(options, owner !== undefined, warn);
  const installPath =
    options.has('install_path') && options.value('install_path') === false
      ? null
      : options.text('install_path');
  const excludeSpec = truthy(options.value('exclude_spec'));
  const common: Common = {
    name,
    title,
    path: modulePath(call.root, installPath ?? call.moduledir, name),
    hasInstallPath: installPath !== null,
    excludeSpec: options.has('exclude_spec') ? excludeSpec : null,
    line: call.line,
  };
  const declaration = withSource(type, common, options, call);
  for (const sentence of options.unknown(type)) {
    // A misspelt :checksum must not go unchecked.
    if (type === 'tarball') throw new RubyProblem(sentence);
    if (type !== 'local') warn(`${sentence}; it is ignored`);
  }
  return declaration;
}

function typeOf(options: ModuleOptions, hasOwner: boolean, warn: Warn): ModuleType {
  const named = scalarText(options.value('type'));
  if (options.has('git') || named === 'git') return 'git';
  if (options.has('svn') || named === 'svn') return 'svn';
  if (truthy(options.value('local')) || named === 'local') return 'local';
  if (named === 'forge' || named === 'tarball') return named;
  if (options.strayKeys.length > 0) {
    throw new RubyProblem(
      `the key ${options.strayKeys[0]} is not a symbol`,
      "Write options as :git => '...' or git: '...'.",
    );
  }
  if (hasOwner && options.has('version') && options.names.every((name) => TYPELESS_OPTIONS.includes(name))) {
    warn("taken as a Forge module; r10k refuses it without type: 'forge'");
    return 'forge';
  }
  const given = options.names.length === 0 ? 'no options' : `only :${options.names.join(', :')}`;
  throw new RubyProblem(
    named === undefined
      ? `nothing says where it comes from (it has ${given})`
      : `there is no module type '${named}'`,
    "Give :git, :svn, :local => true, or :type as 'forge', 'git', 'svn', 'tarball' or 'local'.",
  );
}

function withSource(
  type: ModuleType,
  common: Common,
  options: ModuleOptions,
  call: ModCall,
): ModuleDeclaration {
  switch (type) {
    case 'git': {
      const source = sourceOf(options, 'git', 'source');
      const ref = options.value(...REF_OPTIONS);
      const tracks = ref instanceof Sym && ref.name === 'control_branch';
      return {
        ...common,
        type,
        source,
        ref: tracks ? { controlBranch: true } : options.asText(ref === false ? null : ref, REF_OPTIONS),
        defaultBranch: options.text('default_branch'),
      };
    }
    case 'svn': {
      const [username, password] = [options.text('username'), options.text('password')];
      if ((username === null) !== (password === null))
        throw new RubyProblem(':username and :password go together');
      const revision = options.text('rev', 'revision', 'version');
      return { ...common, type, source: sourceOf(options, 'svn', 'source'), revision, username, password };
    }
    case 'tarball':
      return {
        ...common,
        type,
        source: sourceOf(options, 'source'),
        checksum: options.text('version', 'checksum'),
      };
    case 'forge':
      if (common.title === common.name) {
        throw new RubyProblem(
          'a Forge module needs its owner, as in "owner/name"',
          'If it is not from the Forge, look for a missing comma before its options.',
        );
      }
      options.value('source');
      return {
        ...common,
        type,
        source: common.title.replace('/', '-'),
        version: forgeVersion(options.value('version'), call),
      };
    case 'local':
      return { ...common, type };
  }
}

function sourceOf(options: ModuleOptions, ...synonyms: string[]): string {
  const source = options.text(...synonyms);
  if (source === null || source.trim() === '')
    throw new RubyProblem(`:${synonyms.join(' or :')} must give its address`);
  const address = parseAddress(source);
  if (address.kind === 'path' && address.path.startsWith(`${VIRTUAL_ENVIRONMENTS}/`)) {
    throw new RubyProblem(
      'its source is a path beside the Puppetfile, which is never on disk during a build',
      'Commit the module in the control repo and declare it with :local => true, or give a URL.',
    );
  }
  return source;
}

function forgeVersion(version: Value, { warn, locked }: ModCall): ForgeDeclaration['version'] {
  if (version === null) return null;
  if (version instanceof Sym && version.name === 'latest') return { latest: true };
  if (version instanceof Str && version.text === 'latest') {
    warn("'latest' is taken as :latest; r10k refuses it");
    return { latest: true };
  }
  if (version instanceof Str && SEMVER.test(version.text)) return version.text;
  const range = version instanceof Str ? version.text.trim().replace(/\s+/g, ' ') : '';
  if (locked && range !== '' && isRange(range)) return { range };
  throw new RubyProblem(
    `${version instanceof Str ? `'${version.text}'` : kindOf(version)} is not a Forge version`,
    locked
      ? "Give an exact version such as '1.2.3', a range such as '>= 1.2.0 < 2.0.0', or :latest."
      : `Give an exact version such as '1.2.3', or :latest. A range needs a lock: run "pupistry lock".`,
  );
}
