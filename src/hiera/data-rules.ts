// Which files of a control repo count as Hiera data, whatever facts a node might have.
import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { ENVIRONMENT_CONF, HIERARCHY_FILE } from '../format/environment-layout.js';
import { isConnectLevel } from './config.js';
import type { FileTree } from './file-tree.js';
import type { Level } from './hierarchy.js';
import { type Location, outlines } from './location.js';
import { ANY_NAME, ANY_PATH, type Token, globTokens, literal, matches, mayLeadToMatch } from './pattern.js';
import { HOLE, outline } from './template.js';

/** A level whose datadir is the root may match these, but they hold no data and Puppet needs them. */
const NEVER_DATA = [HIERARCHY_FILE, ENVIRONMENT_CONF, 'Puppetfile'];

/** Puppet's code, and what describes a module. No backend reads these. */
export const CODE_FILE =
  /\.(pp|rb|erb|epp|sh|ps1|py)$|(^|\/)(metadata\.json|hiera\.yaml|Puppetfile|environment\.conf)$/;

/** A first name that is all variables. */
const VARIABLE_NAME = /^\0+\//;
const FIXED_TOP = /^(?!\.\.?(\/|$))[^/\0*?[{\\]+(?=\/|$)/;

interface Rule {
  level: string;
  tokens: Token[];
  /** What the path must also end with. */
  ending?: string;
}

export class DataRules {
  /** The first names of the levels' paths, where they are fixed. */
  readonly tops = new Set<string>();
  private readonly datadirs: Rule[];
  private readonly files: Rule[];
  private readonly all: Rule[];
  private readonly connectDatadirs: Rule[] = [];

  constructor(levels: readonly Level[]) {
    const [datadirs, files] = [new Map<string, Rule>(), new Map<string, Rule>()];
    for (const { name: level, backend, locations } of levels) {
      for (const location of locations) {
        const datadir = outline(location.datadir);
        if (datadir !== '' && !datadirs.has(datadir))
          datadirs.set(datadir, { level, tokens: [...datadirTokens(datadir), ANY_PATH] });
        if (datadir !== '' && isConnectLevel({ backend }))
          this.connectDatadirs.push(datadirs.get(datadir) as Rule);
        for (const [path, ending] of possiblePaths(location)) {
          const tokens = pathTokens(path, location.kind);
          const [top] = FIXED_TOP.exec(path) ?? [];
          if (top !== undefined) this.tops.add(top);
          files.set(JSON.stringify([location.kind, path, ending]), { level, tokens, ending });
        }
      }
    }
    this.datadirs = [...datadirs.values()];
    this.files = [...files.values()];
    this.all = [...this.datadirs, ...this.files];
  }

  /** The level that makes this file data, if one does. */
  levelOf(path: string): string | undefined {
    return NEVER_DATA.includes(path) ? undefined : this.all.find((rule) => fits(rule, path))?.level;
  }

  /** Whether a level could read this file. No more is taken on the word of another commit's hiera.yaml, which may be a slip. */
  couldRead(path: string): boolean {
    return !CODE_FILE.test(path) && this.files.some((rule) => fits(rule, path));
  }

  /** Whether a Connect file could include or import this one, which no level need name. Any extension will do. */
  couldInclude(path: string): boolean {
    return !CODE_FILE.test(path) && this.connectDatadirs.some((rule) => fits(rule, path));
  }

  /** Whether any data could lie below this directory. */
  reachesInto(directory: string): boolean {
    return this.all.some(({ tokens }) => mayLeadToMatch(tokens, `${directory}/`));
  }

  /** The level whose datadir is this directory, or lies below it. */
  datadirAt(directory: string): string | undefined {
    return this.datadirs.find(({ tokens }) => mayLeadToMatch(tokens, `${directory}/`))?.level;
  }

  /** The symlinks through which Hiera could read. Refuses one whose target would stay in clear. */
  dataSymlinks(tree: FileTree): string[] {
    return tree.items.flatMap(({ type, path }) => {
      if (type !== 'symlink') return [];
      const real = tree.realPath(path);
      const target = tree.typeOf(real);
      if (this.levelOf(path) === undefined && (target === 'file' || !this.reachesInto(path))) return [];
      if (real !== undefined && (target === 'file' ? this.levelOf(real) !== undefined : this.inDatadir(real)))
        return [path];
      throw new PupistryError(
        `${excerpt(path)} is a symlink out of the datadir, so what it leads to cannot be withheld.`,
        {
          advice: 'Move its target into the datadir, or name the real directory in hiera.yaml.',
        },
      );
    });
  }

  private inDatadir(directory: string): boolean {
    return this.datadirs.some(({ tokens }) => matches(tokens, `${directory}/`));
  }
}

function fits({ tokens, ending = '' }: Rule, path: string): boolean {
  return path.endsWith(ending) && matches(tokens, path);
}

function possiblePaths(location: Location): [path: string, ending: string][] {
  if (location.kind === 'none') return [];
  const { extension } = location;
  // An empty variable at the very start makes the path absolute. After "./" or "../" it just vanishes.
  const mayVanish = !VARIABLE_NAME.test(outline(location.path));
  function formsOf(path: string, ending: string): [string, string][] {
    const plain = posix.normalize(path);
    return (mayVanish ? withTopVanished(plain) : [plain]).map((form) => [form, ending]);
  }
  return outlines(location).flatMap((path) => {
    if (path.endsWith(extension)) return formsOf(path, '');
    // Its variables may leave it with the extension, and then none is added.
    return [...formsOf(path + extension, ''), ...(path.includes(HOLE) ? formsOf(path, extension) : [])];
  });
}

function withTopVanished(path: string): string[] {
  return VARIABLE_NAME.test(path) ? [path, ...withTopVanished(path.replace(VARIABLE_NAME, ''))] : [path];
}

function datadirTokens(datadir: string): Token[] {
  return [...`${datadir}/`].map((character) => (character === HOLE ? ANY_NAME : literal(character)));
}

/** Real facts may hold slashes. At the top that would take in every module, so there a variable is one name. */
function pathTokens(path: string, kind: Location['kind']): Token[] {
  const names = path.split('/');
  return names.flatMap((name, depth) => {
    const isLast = depth === names.length - 1;
    if (kind === 'glob' && name === '**' && !isLast) return [ANY_PATH];
    const hole = depth > 0 && !/[\0*?[]/.test(names[0] ?? '') ? ANY_PATH : ANY_NAME;
    const tokens = name
      .split(HOLE)
      .flatMap((text, n) => [
        ...(n > 0 ? [hole] : []),
        ...(kind === 'glob' ? globTokens(text) : [...text].map(literal)),
      ]);
    // A name that is all variables may be empty, and then it vanishes.
    const slash: Token = {
      ...literal('/'),
      count: depth > 0 && name.replaceAll(HOLE, '') === '' ? 'optional' : 'one',
    };
    return isLast ? tokens : [...tokens, slash];
  });
}
