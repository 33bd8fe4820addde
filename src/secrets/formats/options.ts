// trocla's options. Names that we do not know are passed over, since a site's data may hold those of formats that we only import.
import { PupistryError } from '../../basics/errors.js';
import { nearest } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import { ExactNumber } from '../../facts/facts.js';
import { type Format, type KeyFormat, checkFormat, isKeyFormat, unknownName } from './names.js';

/** As Hiera has them, once merged. */
export type Options = Readonly<Record<string, unknown>>;

const LOWER = 'abcdefghijklmnopqrstuvwxyz';
const DIGITS = '0123456789';
export const ALPHANUMERIC = LOWER + LOWER.toUpperCase() + DIGITS;
const EASY_TO_READ = LOWER.replace(/[ilyz]/g, '');

export const CHARSETS = {
  default: `${ALPHANUMERIC}+%/@=?_.,:*()&![]{}-`,
  alphanumeric: ALPHANUMERIC,
  shellsafe: `${ALPHANUMERIC}+%/@=?_.,:`,
  windowssafe: `${ALPHANUMERIC}+%/@=?_.,`,
  consolesafe: `${ALPHANUMERIC}+.-,_`,
  numeric: DIGITS,
  hexadecimal: `${DIGITS}abcdef`,
  typesafe: EASY_TO_READ + EASY_TO_READ.toUpperCase() + DIGITS.slice(1),
} as const;
export type Charset = keyof typeof CHARSETS;

const PROFILES = {
  rootpw: { charset: 'consolesafe', length: 32 },
  mysql: { charset: 'shellsafe', length: 32 },
  login: { charset: 'consolesafe', length: 16 },
} as const;

const RENDERS = {
  sshkey: ['privonly', 'pubonly'],
  wireguard: ['privonly', 'pubonly'],
  x509: ['keyonly', 'certonly', 'publickeyonly'],
} as const;
export type Render = (typeof RENDERS)[KeyFormat][number];

export function isRender(name: string): boolean {
  return Object.values<readonly string[]>(RENDERS).flat().includes(name);
}

/** A slip in one of these would quietly give a weaker secret, or the private half of a key. */
const WATCHED = [
  'length',
  'charset',
  'profiles',
  'random',
  'expires',
  'render',
  'passphrase',
  'type',
  'bits',
];

const LONGEST_PASSWORD = 4096;
const A_CENTURY = 100 * 365 * 86_400;
const namesOf = <T extends object>(table: T): (keyof T & string)[] =>
  Object.keys(table) as (keyof T & string)[];
const isUnset = (value: unknown): value is null | undefined => value === undefined || value === null;

function mustBe(name: string, what: string): PupistryError {
  return new PupistryError(`the option "${name}" must be ${what}.`);
}

function text(options: Options, name: string): string | undefined {
  const value = options[name];
  if (isUnset(value)) return undefined;
  if (value instanceof ExactNumber) return value.written;
  if (typeof value === 'number' || typeof value === 'bigint') return String(value);
  if (typeof value === 'string' && /^[^\p{Cc}]{1,1000}$/u.test(value)) return value;
  throw mustBe(name, 'one line of text');
}

function whole(options: Options, name: string, least: number, most: number): number | undefined {
  const value = options[name];
  if (isUnset(value)) return undefined;
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isInteger(number) && number >= least && number <= most)
    return number;
  throw mustBe(name, `a whole number from ${least} to ${most}`);
}

function oneOf<T extends string>(what: string, name: string, known: readonly T[]): T {
  if ((known as readonly string[]).includes(name)) return name as T;
  throw unknownName(what, name, known);
}

export interface PasswordOptions {
  length: number;
  charset: Charset;
  /** False forbids making one. */
  random: boolean;
  /** Seconds. */
  expires: number | undefined;
}

export function passwordOptions(options: Options): PasswordOptions {
  const [profile] = [options.profiles ?? []]
    .flat()
    .map(
      (profiles: unknown) =>
        PROFILES[oneOf('profile', text({ profiles }, 'profiles') ?? '', namesOf(PROFILES))],
    );
  const random = options.random ?? true;
  if (typeof random !== 'boolean') throw mustBe('random', 'true or false');
  return {
    length: whole(options, 'length', 1, LONGEST_PASSWORD) ?? profile?.length ?? 16,
    charset: oneOf(
      'character set',
      text(options, 'charset') ?? profile?.charset ?? 'default',
      namesOf(CHARSETS),
    ),
    random,
    expires: (options.expires !== false && whole(options, 'expires', 0, A_CENTURY)) || undefined,
  };
}

export interface SshKeyOptions {
  type: 'rsa' | 'ecdsa' | 'ed25519';
  bits: number;
  comment: string | undefined;
  passphrase: string | undefined;
}

/** They count only when a key is made, so that one of another kind can still be imported and delivered. */
export function sshKeyOptions(options: Options): SshKeyOptions {
  const type = oneOf('type of SSH key', text(options, 'type')?.toLowerCase() ?? 'rsa', [
    'rsa',
    'ecdsa',
    'ed25519',
  ]);
  const bits =
    type === 'rsa' ? (whole(options, 'bits', 1024, 8192) ?? 2048) : (whole(options, 'bits', 1, 8192) ?? 256);
  if (type === 'ecdsa' && ![256, 384, 521].includes(bits)) throw mustBe('bits', '256, 384 or 521 for ecdsa');
  return { type, bits, comment: text(options, 'comment'), passphrase: text(options, 'passphrase') };
}

/** The options that shape a stored secret's value in one format. */
export interface ValueOptions {
  salt?: string;
  cost?: number;
  /** Only for pgsql's md5 encoding. */
  username?: string;
  render?: Render;
}

/** The same for options that give the same value, so its JSON may be part of a cache's key. */
export function valueOptions(format: Format, options: Options): ValueOptions {
  if (isKeyFormat(format)) return renderOf(format, options.render);
  if (format === 'bcrypt') return { cost: whole(options, 'cost', 4, 16) ?? 12 };
  const salt = format === 'ssha' ? text(options, 'salt') : undefined;
  if (salt !== undefined) return { salt };
  if (format !== 'pgsql') return {};
  if (oneOf('encoding of pgsql', text(options, 'encode') ?? 'sha256', ['sha256', 'md5']) !== 'md5') return {};
  const username = text(options, 'username');
  if (username !== undefined) return { username };
  throw new PupistryError('"encode: md5" needs the option "username".', {
    advice: "Give the name of PostgreSQL's role.",
  });
}

/** A misspelt render would hand out the private key, so it is refused. */
function renderOf(format: KeyFormat, render: unknown): ValueOptions {
  if (isUnset(render)) return {};
  const example = `a hash such as {${RENDERS[format][1]}: true}`;
  if (typeof render !== 'object' || Array.isArray(render)) throw mustBe('render', example);
  const entries: [string, unknown][] =
    render instanceof Map ? [...(render as Map<string, unknown>)] : Object.entries(render);
  if (entries.some(([, on]) => typeof on !== 'boolean')) throw mustBe('render', example);
  const chosen = entries
    .filter(([, on]) => on)
    .map(([name]) => oneOf<Render>(`render of ${format}`, name, RENDERS[format]));
  if (chosen.length > 1) throw mustBe('render', `one of ${chosen.join(' and ')}, and not both`);
  return chosen[0] === undefined ? {} : { render: chosen[0] };
}

/** Throws for an unknown format, or options that cannot be used. The caller says where they are written. */
export function checkOptions(name: string, options: Options): Format {
  const format = checkFormat(name);
  for (const [option, value] of Object.entries(options)) {
    if (isUnset(value)) continue;
    if (isRender(option)) throw mustBe(option, `inside "render", as in render: {${option}: true}`);
    const meant = WATCHED.includes(option) ? undefined : nearest(option, WATCHED);
    if (meant !== undefined)
      throw new PupistryError(`there is no option "${excerpt(option, 40)}".`, {
        advice: `Did you mean "${meant}"?`,
      });
  }
  passwordOptions(options);
  valueOptions(format, options);
  return format;
}
