// Turns what a level declares into paths from the environment's root, or refuses to guess.
import { posix } from 'node:path';
import { PupistryError } from '../basics/errors.js';
import { LIMITS } from '../format/limits.js';
import { expandBraces, globTokens, matches, withPlainDots } from './pattern.js';
import {
  HOLE,
  type HieraTemplate,
  type Variable,
  outline,
  parseTemplate,
  parseVariable,
  variablesIn,
} from './template.js';

export interface Declared {
  version: 3 | 5;
  /** `none` names no file, but its datadir is still data. */
  kind: 'path' | 'glob' | 'none';
  datadir: string;
  path: string;
  /** Appended unless the path ends with it. */
  extension: string;
  mapped?: { list: string; item: string };
}

export interface Location extends Pick<Declared, 'kind' | 'extension'> {
  /** From the environment's root, and empty for the root itself. */
  datadir: HieraTemplate;
  path: HieraTemplate;
  mapped?: { list: Variable; item: string };
}

export interface Surroundings {
  /** Null when it could be any. */
  environment: string | null;
  /** Whether the settings say that an absolute path holds nothing to withhold. */
  isPublic(path: string): boolean;
}

/** For those who ask only which facts a hierarchy names. */
export const ANY_SURROUNDINGS: Surroundings = { environment: null, isPublic: () => true };

const SETTING_AT_START = /^%\{\s*(?:::)?settings::(?:confdir|codedir|environmentpath)\s*\}/;
const ENVIRONMENT_DIRECTORY = /\/%\{\s*(?:::)?(?:server_facts\.)?environment\s*\}(?:\/|$)/;
/** Their values depend on the class that is looking a key up. */
const PER_LOOKUP =
  /^(module_name|caller_module_name|calling_(class|class_path|module)|title|name|settings::.*)$/;

/** Undefined for a place on the node that is no part of the control repo. */
export function locate(declared: Declared, surroundings: Surroundings): Location | undefined {
  const { version, kind, extension, mapped } = declared;
  if (declared.datadir.length + declared.path.length + (mapped?.list.length ?? 0) > LIMITS.pathBytes)
    throw new PupistryError(`its path is longer than ${LIMITS.pathBytes} characters.`);
  const standsAlone = declared.path.startsWith('/') || SETTING_AT_START.test(declared.path);
  const anchored = standsAlone ? declared.path : declared.datadir;
  // Version 5 joins a datadir to the root before it fills it in, so there a setting cannot make it absolute.
  const absolute =
    standsAlone || anchored.startsWith('/') || (version === 3 && SETTING_AT_START.test(anchored));
  const relative = absolute ? insideEnvironment(anchored, surroundings) : anchored;
  if (relative === undefined) return undefined;
  const location: Location = {
    kind,
    extension,
    datadir: parseTemplate(standsAlone ? '' : plainDirectory(relative)),
    path: parseTemplate(standsAlone ? relative : declared.path),
    ...(mapped && { mapped: { list: parseVariable(mapped.list), item: mapped.item } }),
  };
  checkVariables(location);
  checkBounds(location, version);
  return location;
}

/** The variables whose values come from the node. */
export function nodeVariables({ datadir, path, mapped }: Location): Variable[] {
  const inPath = variablesIn(path).filter(({ name, topScope }) => topScope || name !== mapped?.item);
  return [...variablesIn(datadir), ...(mapped ? [mapped.list] : []), ...inPath];
}

/** Each whole path that the location stands for, with holes for its variables. */
export function outlines({ kind, datadir, path }: Location): string[] {
  const whole = `./${outline(datadir)}/${outline(path)}`;
  return kind === 'glob' ? expandBraces(whole).map(withPlainDots) : [whole];
}

function insideEnvironment(path: string, surroundings: Surroundings): string | undefined {
  const named = path.replace(
    new RegExp(`/environments/${surroundings.environment ?? '\\w+'}(?=/|$)`),
    '/environments/%{environment}',
  );
  const found = ENVIRONMENT_DIRECTORY.exec(named);
  if (found !== null) {
    const [before, after] = [named.slice(0, found.index), named.slice(found.index + found[0].length)];
    // Without either sign, /srv/hiera/%{environment} is more likely a tree of its own.
    if (after !== '' || before.endsWith('/environments') || SETTING_AT_START.test(before)) return after;
  }
  if (!path.includes('/environments/') && surroundings.isPublic(path)) return undefined;
  throw new PupistryError(`there is no telling which files of the control repo ${path} holds.`, {
    advice:
      'Give the path from the root of the environment, or through %{environment}. If it is no part of the control repo, list it in build.hieracrypt_public.',
  });
}

function plainDirectory(datadir: string): string {
  if (/%\{.*(^|\/)\.\.(\/|$)/s.test(datadir)) throw climbs();
  return posix.normalize(`./${datadir}/`).replace(/^\.\/$|\/$/, '');
}

function checkVariables(location: Location): void {
  const unknowable = nodeVariables(location).find(
    ({ name, topScope }) => PER_LOOKUP.test(name) && !(topScope && ['name', 'title'].includes(name)),
  );
  if (unknowable === undefined) return;
  throw new PupistryError(`the value of %{${unknowable.text}} is not known until Puppet runs.`, {
    advice: 'Name a fact instead, or use a glob to give every node all of those files.',
  });
}

function checkBounds(location: Location, version: 3 | 5): void {
  const datadir = outline(location.datadir);
  const [top = ''] = datadir.split('/');
  if (top.startsWith(HOLE) && (version === 3 || top.replaceAll(HOLE, '') === '')) {
    throw new PupistryError('its datadir starts with a variable, so any directory could hold data.', {
      advice: 'Put those directories below one with a fixed name, as in sites/%{facts.site}.',
    });
  }
  const paths =
    location.kind === 'glob'
      ? expandBraces(outline(location.path)).map(withPlainDots)
      : [outline(location.path)];
  for (const path of paths) {
    if (
      path
        .replace(/^(\.\.?\/)+/, '')
        .split('/')
        .includes('..')
    )
      throw climbs();
    if (location.kind === 'glob') checkGlob(path, outline(location.path));
    if (datadir.includes(HOLE) && path.split('/').includes('..')) throw climbs();
  }
  if ([`${datadir}/`, ...outlines(location)].some((path) => posix.normalize(path).startsWith('../'))) {
    throw new PupistryError('it reads files outside the environment.', {
      advice: 'Keep the data in the branch that uses it.',
    });
  }
}

/** Refuses the forms for which Ruby's answer cannot be foretold. `path` is one that the braces of `written` give. */
function checkGlob(path: string, written: string): void {
  const matchesDots = (name: string): boolean =>
    /^\..*[*?[]/s.test(name) && ['.', '..'].some((dots) => matches(globTokens(name), dots));
  if (path.replaceAll(HOLE, '').split('/').slice(0, -1).some(matchesDots)) {
    throw new PupistryError(
      'whether ".*" matches the directories "." and ".." depends on the version of Ruby.',
      {
        advice: 'Write ".[!.]*" in its place.',
      },
    );
  }
  const recursions = (glob: string): number => glob.split('**').length;
  const mayBecomeRecursive = (name: string): boolean => name !== '**' && name.replaceAll(HOLE, '') === '**';
  if (recursions(path) > recursions(written) || path.split('/').slice(0, -1).some(mayBecomeRecursive)) {
    throw new PupistryError('its braces, or an empty fact, would make "**" of two stars.', {
      advice: 'Write "*" or "**" in its place.',
    });
  }
  if (written.includes('{') && path.endsWith('/')) {
    throw new PupistryError('one choice in its braces names no file, and Ruby may then read others.', {
      advice: 'Leave that choice out.',
    });
  }
  // Ruby lets brackets reach across a slash.
  if (/\[[^\]/]*(\/|$)/.test(path.replace(/\\[^/]/g, ''))) {
    throw new PupistryError('it has a "[" that is not closed before the end of the name.', {
      advice: 'Close it, or write "\\[" for the character itself.',
    });
  }
  if (/\\([/\0]|$)/.test(path.replaceAll('\\\\', ''))) {
    throw new PupistryError('it has a backslash at the end of a name, or before a variable.', {
      advice: 'Leave it out. Directories are divided by "/".',
    });
  }
}

function climbs(): PupistryError {
  return new PupistryError('it has ".." after a name or a variable, so there is no telling where it leads.', {
    advice: 'Write the path without it.',
  });
}
